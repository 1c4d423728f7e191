"""How kernels are compiled and spread over cores.

Numba's own `parallel=True` is not used: its thread layers abort when two threads enter at once
or when the process forks. Kernels release the GIL instead and run on short-lived Python threads.
"""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

Compilable = TypeVar("Compilable", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")


def _compile(function: Compilable, **options: Any) -> Compilable:
    # NumPy's error model drops the zero check that would keep a division from vectorising.
    options.update(nogil=True, error_model="numpy")
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install folder nor the user's cache folder is writable
        return cast(Compilable, numba.njit(**options)(function))
    # Numba raises if its cache folder is full, though the kernel is compiled and ready.
    if cache := getattr(compiled, "_cache", None):
        cache.save_overload = _ignoring_os_errors(cache.save_overload)
    return cast(Compilable, compiled)


def _ignoring_os_errors(function: Callable[..., None]) -> Callable[..., None]:
    def tolerant(*arguments: Any) -> None:
        with suppress(OSError):
            function(*arguments)

    return tolerant


def kernel(function: Compilable) -> Compilable:
    """Compile with strict IEEE arithmetic."""
    return _compile(function)


def fast_kernel(function: Compilable) -> Compilable:
    """Compile with sums free to be reordered, so that reductions vectorise.

    The last bits of a result may differ between CPU models, never between runs on one.
    """
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def thread_count() -> int:
    """The cores this process may use, and at most NUMBA_NUM_THREADS."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min(cores or 1, getattr(numba.config, "NUMBA_NUM_THREADS", 1)))


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], *, threaded: bool = True
) -> list[Result]:
    """`function` of each item, in order.

    Callers cut work into items by its size alone, so no result depends on the thread count.
    Starting threads costs about 0.2 ms: pass `threaded=False` when the work is that small.
    """
    items = list(items)
    threads = min(thread_count(), len(items)) if threaded else 1
    if threads <= 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))
