"""A clock that stops while slow code is imported or compiled, so that reported times compare."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock

_lock = Lock()
_pauses = 0
"""Several threads may wait for one kernel, and their wait counts once."""
_stopped_at = _left_out = 0.0


def working_time() -> float:
    """Seconds, from an arbitrary start. Time limits are on the wall clock instead."""
    with _lock:
        return (_stopped_at if _pauses else time.monotonic()) - _left_out


@contextmanager
def paused() -> Iterator[None]:
    global _pauses, _stopped_at, _left_out
    with _lock:
        _stopped_at = _stopped_at if _pauses else time.monotonic()
        _pauses += 1
    try:
        yield
    finally:
        with _lock:
            _pauses -= 1
            _left_out += 0 if _pauses else time.monotonic() - _stopped_at
