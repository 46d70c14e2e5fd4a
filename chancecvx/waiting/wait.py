"""A progress bar for any call that runs long, and the lines that are printed around it.

Only the outermost call on the main thread of the main process has a bar, so that a pool of
solves does not draw over itself. A thread redraws it, since a solver may not return for minutes.
"""

import multiprocessing
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import takewhile
from traceback import walk_stack
from typing import Any, TextIO, TypeVar

T = TypeVar("T")

_QUIET_SECONDS = 3.0
_SECONDS_A_FRAME = 0.25
_NOT_THE_USERS = ("chancecvx", "contextlib", "cvxpy", "functools")


class _Wait:
    def __init__(self, bar: Any, is_wanted: bool) -> None:
        self.bar, self.is_wanted = bar, is_wanted
        self.lock, self.ended = threading.RLock(), threading.Event()
        self.is_drawn = False

    def redraw(self) -> None:
        while not self.ended.wait(_SECONDS_A_FRAME):
            with self.lock:
                self.is_drawn |= bool(self.bar.update(0))

    @contextmanager
    def redrawn(self) -> Iterator[None]:
        thread = threading.Thread(target=self.redraw, name="chancecvx progress", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self.ended.set()
            thread.join()
            self.bar.close()


_current: _Wait | None = None


@contextmanager
def waiting(title: str, *, wanted: bool = True) -> Iterator[None]:
    """Also a decorator."""
    global _current
    if _current is not None or not _is_in_the_foreground():
        yield
        return
    try:
        _current = wait = _Wait(_bar(title) if wanted else None, wanted)
        if wait.bar is None:
            yield
        else:
            with wait.redrawn():
                yield
    finally:
        _current = None


def counting(items: Iterable[T], total: int) -> Iterator[T]:
    """The items, with the bar filling as each is done with."""
    if (bar := _own_bar()) is not None:
        bar.n, bar.total = 0, total
    for item in items:
        yield item
        if bar is not None:
            bar.n += 1
            report("")


def report(state: str) -> None:
    """A few words to show beside the bar."""
    if (bar := _own_bar()) is not None:
        bar.set_postfix_str(state, refresh=False)


def say(line: str, file: TextIO | None = None) -> None:
    with _above_the_bar():
        print(line, file=file, flush=True)


def warn(message: str) -> None:
    """Of the user's own line, however deep the call has gone."""
    frames = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(sys._getframe()))
    inside = takewhile(lambda name: name.partition(".")[0] in _NOT_THE_USERS, frames)
    level = 1 + len(list(inside))
    with _above_the_bar():
        warnings.warn(message, stacklevel=level)


@contextmanager
def _above_the_bar() -> Iterator[None]:
    # A forked child may have inherited the lock while it was held.
    if (wait := _current) is None or multiprocessing.parent_process() is not None:
        yield
        return
    with wait.lock:
        if wait.is_drawn:
            wait.bar.clear()
        yield


def note(line: str) -> None:
    """Explain a delay, unless progress was turned off."""
    if (wait := _current) is None or wait.is_wanted:
        say(f"chancecvx: {line}", sys.stderr)


def _is_in_the_foreground() -> bool:
    is_main_thread = threading.current_thread() is threading.main_thread()
    return is_main_thread and multiprocessing.parent_process() is None


def _own_bar() -> Any:
    return _current.bar if _current is not None and _is_in_the_foreground() else None


def _bar(title: str) -> Any:
    """None for a log file, which has no use for one, and under ``TQDM_DISABLE``."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    is_notebook = hasattr(shell, "kernel")
    if not (is_notebook or is_a_terminal(sys.stderr)):
        return None
    from chancecvx.waiting.bars import Bar, NotebookBar

    bar = (NotebookBar if is_notebook else Bar)(title, _QUIET_SECONDS)
    return None if bar.disable else bar


def is_a_terminal(stream: Any) -> bool:
    try:
        return stream.isatty()
    except (AttributeError, ValueError):  # there is none, or it is closed
        return False
