"""Running HiGHS in a thread of its own.

Python hears Ctrl-C only while its main thread is outside compiled code. HiGHS also keeps a pool
of workers for each thread that calls it, and a forked child would wait on that pool for ever.
"""

from collections.abc import Callable
from concurrent.futures import Future, wait
from threading import Event, Thread
from typing import TypeVar

T = TypeVar("T")

_POLL_SECONDS = 0.1
"""On Windows a wait with no timeout cannot be interrupted."""
_GRACE_SECONDS = 5.0


def run_in_thread(work: Callable[[], T], stop: Event | None = None) -> T:
    """On Ctrl-C, set ``stop`` and return what the work has by then; if it has nothing, raise."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = Thread(target=run, daemon=True)
    try:
        thread.start()
        while not outcome.done():
            wait([outcome], _POLL_SECONDS)
    except KeyboardInterrupt:
        if stop is None:
            raise
        stop.set()
        if not wait([outcome], _GRACE_SECONDS).done:
            raise
    thread.join()
    return outcome.result()
