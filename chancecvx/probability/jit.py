"""Compiling a kernel. Numba is slow to import, so only the kernels import this."""

from collections.abc import Callable
from functools import wraps
from threading import get_ident
from typing import Any

import numba
from numba.core import event

from chancecvx.waiting.clock import paused
from chancecvx.waiting.wait import note


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable cache directory: compile in each process instead
        return numba.njit(**options)(function)


def entry_point(kernel: Any) -> Callable[..., Any]:
    """For a kernel that Python calls. Its first call is explained, and kept off the clock."""

    @wraps(kernel)
    def call(*arguments: Any) -> Any:
        if not getattr(kernel, "overloads", True):  # under NUMBA_DISABLE_JIT it is plain Python
            with paused(), event.install_listener("numba:compile", _Announcer(kernel)):
                kernel.compile(tuple(map(numba.typeof, arguments)))
        return kernel(*arguments)

    return call


class _Announcer(event.Listener):
    """Numba tells it of each compilation, and not of a kernel that comes from the cache."""

    def __init__(self, kernel: Any) -> None:
        self._kernel, self._thread = kernel, get_ident()

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self._kernel and get_ident() == self._thread:
            note("compiling a kernel, which takes a few seconds on first use.")

    def on_end(self, ended: Any) -> None:
        pass
