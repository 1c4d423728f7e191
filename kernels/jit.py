"""How kernels are compiled and spread over cores.

Numba's own `parallel=True` is not used: its thread layers abort when two threads enter at once
or when the process forks. Kernels release the GIL instead and run on short-lived Python threads.

A kernel holds loops only. Each NumPy function that it calls is compiled too, which for `np.triu`
takes seconds, so such calls belong in the Python around it.
"""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Compilable = TypeVar("Compilable", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

_functions: set[Callable[..., Any]] = set()  # that are kernels


def _compile(function: Compilable, **options: Any) -> Compilable:
    # NumPy's error model drops the zero check that would keep a division from vectorising.
    options.update(nogil=True, error_model="numpy")
    _functions.add(function)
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

    The last bits of a result may differ between CPU models, and with the order in which kernels
    were first compiled, since they share Numba's code for `**`. Once compiled, they stay the same.
    """
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


class _Compilations(event.Listener):
    """Counts the kernels that are being compiled. Loading one from the cache is no such event."""

    under_way = 0

    def on_start(self, compilation: event.Event) -> None:
        self.under_way += _is_ours(compilation)

    def on_end(self, compilation: event.Event) -> None:
        self.under_way -= _is_ours(compilation)


def _is_ours(compilation: event.Event) -> bool:
    """A user's model may use Numba in this process too."""
    return getattr(compilation.data["dispatcher"], "py_func", None) in _functions


event.register("numba:compile", _compilations := _Compilations())


def is_compiling() -> bool:
    """Whether any thread is compiling a kernel."""
    return _compilations.under_way > 0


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
