import re
import runpy
from pathlib import Path

import pytest

import napari_nldiff as nld
from napari_nldiff.calcium.simulation import simulate_movie

ROOT = Path(__file__).parents[1]


def test_the_scripting_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulated = simulate_movie(frames=150, size=48)
    nld.write_movie("movie.tif", simulated.movie)
    nld.write_rois("RoiSet.zip", simulated.labels)
    page = (ROOT / "docs" / "scripting.md").read_text(encoding="utf-8")
    blocks = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    exec("".join(block for block in blocks if "Viewer()" not in block), {})
    assert len(nld.read_events("events.csv")) > 0
    assert nld.read_movie("denoised.tif").params["strength"] == 1.2


def test_the_reference_is_that_of_the_docstrings():
    script = runpy.run_path(str(ROOT / "scripts" / "reference.py"))
    made = script["page"]()
    assert made == script["PAGE"].read_text(encoding="utf-8"), "run python scripts/reference.py"


@pytest.mark.parametrize("name", ["README.md", "docs/cells.md"])
def test_the_examples_from_a_bare_movie_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nld.write_movie("movie.tif", simulate_movie(frames=150, size=48, shake=1).movie)
    page, names = (ROOT / name).read_text(encoding="utf-8"), {}
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], names)
    assert len(names["events"]) > 0


def test_the_example_draws_its_figures():
    figures = runpy.run_path(str(ROOT / "examples" / "paper_figures.py"))["FIGURES"]
    for name in ("synaptic-event", "calcium-trace", "image-126"):
        assert "auto" in figures[name]().axes[-1].get_title()
    assert figures["equal-variation"]().axes[0].get_title() == "TV = 1.00, R = 1.00"


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
