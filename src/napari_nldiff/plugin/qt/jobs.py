"""Run work off the GUI thread, with progress and cancelling."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from time import monotonic
from typing import Any

from qtpy.QtCore import QCoreApplication, QObject, QTimer

from ..._core.kernels import when_compiling
from ..layers.subscriptions import on_destroyed
from .signals import Signal

Progress = Callable[[float], None]

_POLL_MS = 4
# Each report repaints the window, which holds Python's lock. So a quick job makes none at all.
_FIRST_REPORT_S = 0.3
_REPORT_INTERVAL_S = 0.1


class _Cancelled(Exception):
    pass


class _Ticket:
    """All that the worker and the GUI share. It holds no Qt object, so it may outlive them."""

    def __init__(self) -> None:
        self.current: object = None
        self.fraction = 0.0
        self.compiling = False

    def run(self, work: Callable[[Progress], Any], job: object) -> Any:
        with when_compiling(partial(setattr, self, "compiling", True)):
            return work(partial(self.report, job))

    def revoke(self, *_: object) -> None:
        self.current = None

    def report(self, job: object, fraction: float) -> None:
        if job is not self.current:
            raise _Cancelled
        self.fraction = fraction


class Runner(QObject):
    """Runs one job at a time. Starting another cancels the last, whose result is dropped.

    napari's workers do not serve: a function worker cannot be stopped, and a generator worker
    that raises RuntimeError never reports back.
    """

    busy_changed = Signal(bool)
    progressed = Signal(float)
    failed = Signal(object)

    def __init__(self, parent: Any, after: "Runner | None" = None) -> None:
        """With `after`, the two take turns on one thread, and so may share what they work on."""
        super().__init__(parent)
        self._thread: ThreadPoolExecutor = (
            ThreadPoolExecutor(1, thread_name_prefix="nldiff") if after is None else after._thread
        )
        self._ticket = _Ticket()
        self._next_report = 0.0
        self._pending: tuple[Future[Any], Callable[[Any], object]] | None = None
        self._timer = QTimer(self)
        self._timer.setInterval(_POLL_MS)
        self._timer.timeout.connect(self._poll)
        # Python waits for the thread at exit, so it must not be left with an hour's work.
        on_destroyed(self, self._ticket.revoke)
        if after is None:
            on_destroyed(self, partial(self._thread.shutdown, wait=False))
        application: Any = QCoreApplication.instance()
        application.aboutToQuit.connect(self.cancel)

    @property
    def busy(self) -> bool:
        return self._pending is not None

    @property
    def compiling(self) -> bool:
        """Whether this job has had to compile, which takes far longer than the job itself."""
        return self.busy and self._ticket.compiling

    def start(self, work: Callable[[Progress], Any], done: Callable[[Any], object]) -> None:
        """Call `work` in the background, then `done` with its result on the GUI thread."""
        if self._pending is not None:
            self._pending[0].cancel()
        self._ticket.current = job = object()
        self._ticket.fraction = 0.0
        self._ticket.compiling = False
        self._pending = (self._thread.submit(self._ticket.run, work, job), done)
        self._next_report = monotonic() + _FIRST_REPORT_S
        self._timer.start()
        self.busy_changed.emit(True)

    def wait(self, seconds: float) -> None:
        """Hold the window for a job that may be this quick, and finish it if it is.

        Beside a window that is being drawn, it would wait for Python's lock at every step.
        """
        if self._pending is not None:
            wait([self._pending[0]], seconds)
            self._poll()

    def cancel(self) -> None:
        """Be idle at once. The worker stops when it next reports progress."""
        self._ticket.revoke()
        if self._pending is not None:
            self._pending[0].cancel()
            self._pending = None
            self._timer.stop()
            self.busy_changed.emit(False)

    def _poll(self) -> None:
        if self._pending is None:
            return
        future, done = self._pending
        if not future.done():
            if monotonic() >= self._next_report:
                self._next_report = monotonic() + _REPORT_INTERVAL_S
                self.progressed.emit(self._ticket.fraction)
            return
        self.cancel()
        try:
            done(future.result())
        except Exception as error:
            self.failed.emit(error)
