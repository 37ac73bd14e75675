import ast
import doctest
import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

import napari_nldiff

SOURCE = Path(napari_nldiff.__file__).parent
LAYERS = ["plugin", "cli", "io", "calcium", "denoise", "diffusion", "model", "_core"]
GUI = {"napari", "qtpy", "PyQt6", "PySide6", "magicgui", "pyqtgraph", "superqt"}
MODULES = {
    ".".join(p.relative_to(SOURCE.parent).with_suffix("").parts): p
    for p in SOURCE.glob("*/**/*.py")
}


def imports(name):
    for node in ast.walk(ast.parse(MODULES[name].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = name.split(".")[: -node.level] if node.level else []
            yield package + (node.module or node.names[0].name).split(".")


def test_imports_point_one_way():
    for name in MODULES:
        layer = name.split(".")[1]
        for parts in imports(name):
            assert layer == "plugin" or parts[0] not in GUI, name
            if parts[0] == "napari_nldiff" and set(parts[1:2]) & set(LAYERS):
                assert LAYERS.index(parts[1]) >= LAYERS.index(layer), name
                assert (layer, parts[1]) != ("plugin", "cli"), name


def test_scripts_need_no_gui_and_may_use_threads():
    code = f"""
import sys, numpy as np, napari_nldiff as nld
from concurrent.futures import ThreadPoolExecutor
[getattr(nld, name) for name in nld.__all__]
images = np.random.default_rng(0).normal(size=(4, 200, 200))
list(ThreadPoolExecutor(4).map(nld.denoise_image, images))
assert not {GUI} & set(sys.modules)
"""
    environment = os.environ | {"NUMBA_THREADING_LAYER": "workqueue"}
    assert (
        subprocess.run([sys.executable, "-c", code], env=environment, check=False).returncode == 0
    )


@pytest.mark.parametrize("name", [n for n, p in MODULES.items() if ">>>" in p.read_text("utf-8")])
def test_docstring_examples_run(name):
    assert doctest.testmod(importlib.import_module(name)).failed == 0
