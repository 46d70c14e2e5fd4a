"""Randomised Sobol points, in batches of bounded size, spread over the cores."""

import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv

from chancecvx.probability.arrays import Floats
from chancecvx.waiting.clock import paused

REPLICATES = 16
"""Independent digital shifts of the same points; their spread gives the error."""

Seed: TypeAlias = tuple[int, ...]
Bits: TypeAlias = NDArray[np.uint32]

_BATCH_ENTRIES = 2**20


class Points:
    """A scrambled Sobol sequence of 32-bit integers, and a shift for each replicate."""

    def __init__(self, dimensions: int) -> None:
        with paused():
            from scipy.stats import qmc  # slow to import

        self._engine = qmc.Sobol(dimensions, bits=32, rng=np.random.default_rng(0))
        self.restart((0,))

    def restart(self, seed: Seed) -> None:
        """Return to the first point, with the shifts that belong to ``seed``."""
        self._engine.reset()
        shape = (REPLICATES, self._engine.d)
        self.shifts = np.random.default_rng(seed).integers(2**32, size=shape, dtype=np.uint32)

    def batches(self, count: int, most: float = np.inf) -> Iterator[Bits]:
        """The next ``count`` points, a multiple of 64, as arrays of (points, dimensions).

        Each has at most ``most`` points, if that is 64 or more.
        """
        largest = 2 ** int(np.log2(max(64, min(most, _BATCH_ENTRIES / self._engine.d))))
        for start in range(0, count, largest):
            yield (self._engine.random(min(largest, count - start)) * 2.0**32).astype(np.uint32)


def uniforms(bits: Bits, shift: Any) -> Floats:
    return ((bits ^ shift) + 0.5) * 2.0**-32


def student_scales(uniform: Floats, df: float, tilt: float = 0.0) -> tuple[Floats, Floats]:
    """Weighted draws of ``s`` in ``T = eta / s``, favouring those that put T at ``tilt``."""
    squared = gammaincinv(df / 2, uniform) * 2 / (df + tilt**2)
    return np.sqrt(squared), np.exp(tilt**2 * squared / 2 - df / 2 * np.log1p(tilt**2 / df))


def for_each_replicate(task: Callable[[range], None], work: float) -> None:
    """Run ``task`` on shares of the replicates, in threads if there is enough ``work``."""
    threads = min(_allowed_threads(), REPLICATES, 1 + int(work / 2e7))
    if threads == 1:
        return task(range(REPLICATES))
    # A pool that outlived the call would be dead in a forked child.
    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(task, range(k, REPLICATES, threads)) for k in range(1, threads)]
        task(range(0, REPLICATES, threads))
        for future in others:
            future.result()


def _allowed_threads() -> int:
    """The least of the cores at hand and the limits set for numba and OpenMP."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores or 1]
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        # OpenMP lists a number for each level of nesting, and ignores what it cannot read.
        outermost = os.environ.get(name, "").split(",")[0].strip()
        if outermost.isdecimal() and int(outermost) > 0:
            limits.append(int(outermost))
    # Asking would start numba's own pool, which may not survive a fork. Setting has started it.
    pool = sys.modules.get("numba.np.ufunc.parallel")
    if pool is not None and getattr(pool, "_is_initialized", False):
        limits.append(pool.get_num_threads())
    return min(limits)
