"""Compiling kernels, and running them on every core."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_MOST_THREADS = 8


def kernel(function: _Function) -> _Function:
    """Compile on first use and cache on disk. Arithmetic stays in the order written, as phases need."""
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def summing_kernel(function: _Function) -> _Function:
    """A kernel whose sums may be added in any order and fused with products, so that they vectorize."""
    return cast(
        _Function, numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})(function)
    )


def thread_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min(cores, int(os.environ.get("NUMBA_NUM_THREADS", _MOST_THREADS))))


def map_shares(work: Callable[[Sequence[_Item]], _Result], items: Sequence[_Item]) -> list[_Result]:
    """Give each thread one run of consecutive `items`, and return the results in order.

    Plain threads around kernels that release the GIL stay safe under both fork and spawn; numba's own pool does not.
    """
    count = min(thread_count(), len(items))
    if count <= 1:
        return [work(items)]
    shares = [items[len(items) * share // count : len(items) * (share + 1) // count] for share in range(count)]
    with ThreadPoolExecutor(count - 1) as pool:
        others = [pool.submit(work, share) for share in shares[1:]]
        return [work(shares[0]), *(other.result() for other in others)]
