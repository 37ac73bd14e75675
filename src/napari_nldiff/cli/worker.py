"""Another process that does whole jobs of a batch, one core's worth at a time.

Most of a small movie's time goes to Python, which threads cannot share. The command sends each
job to the worker's standard input, and reads the report from its standard output.
"""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any

from .._core.imports import quick_imports
from .._core.notes import Wording
from .report import ERROR, Report

_ONE_THREAD = ("NLDIFF_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_SECONDS_TO_STOP = 10


class Worker:
    """Starts the process. Only `stop` may be called from a second thread."""

    def __init__(self) -> None:
        self._is_stopped = False
        # Without -P, a user's file such as numpy.py in the current folder would be imported.
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(_ONE_THREAD, "1"),
        )

    def is_ready(self) -> bool:
        """Wait until it has done its imports, or has ended."""
        return bool(self._process.stdout.read(1))

    def do(self, work: Callable[[Report], None], wording: Wording) -> Report:
        try:
            pickle.dump((work, wording), self._process.stdin)
            self._process.stdin.flush()
            return Report(wording, pickle.load(self._process.stdout))
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            cause = "its process ended, perhaps for lack of memory; try --threads 1."
            if self._is_stopped:
                cause = "it was interrupted."
            self.stop()
            return Report(wording, [(ERROR, cause)])

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def stop(self) -> None:
        """End it, leaving it the time to remove a file that it is writing."""
        self._is_stopped = True
        self._process.terminate()
        try:
            self._process.wait(_SECONDS_TO_STOP)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def close(self) -> None:
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                pipe.close()


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The command stops its workers itself.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # A library's print must not reach them.
    with quick_imports():
        for module in (".analyse", "..plots.report"):
            import_module(module, __package__)
    import_module("dask").config.set(scheduler="synchronous")
    with suppress(EOFError, BrokenPipeError), replies:
        replies.write(b"!")
        while True:
            replies.flush()
            work, wording = pickle.load(sys.stdin.buffer)
            pickle.dump(Report(wording).of(work).lines, replies)


if __name__ == "__main__":
    _serve()
