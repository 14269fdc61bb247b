"""How kernels are compiled and spread over threads."""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler import Compiler
from numpy.typing import NDArray

from .kernel_cache import HealingCache, cache_folder

Array = NDArray[Any]
Record = Any  # one element of a structured array, whose fields numba exposes as attributes
F = TypeVar("F", bound=Callable[..., Any])
R = TypeVar("R")


class _Compiler(Compiler):
    """numba optimizes each function before it does the module. That only helps to count references,
    and takes a sixth of the time."""

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        codegen = self.state.targetctx.codegen()
        library = self.state.library = codegen.create_library(func.__qualname__)
        library.enable_object_caching()
        layout = str(codegen.target_data)
        library._optimize_functions = lambda module: setattr(module, "data_layout", layout)
        return super().compile_extra(func)


# Every fast-math licence except assuming that NaN and Inf do not occur: sensors send both.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"nsz", "arcp", "contract", "afn", "reassoc"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "pipeline_class": _Compiler,
    "_nrt": False,  # kernels never allocate, and counting references would cost half their time
}


def kernel(function: F) -> F:
    """Compile a loop over points that Python calls. It runs without the GIL."""
    return _cached(function, nogil=True)


def formula(function: F) -> F:
    """Compile a few microseconds of algebra that Python calls. It keeps the GIL."""
    return _cached(function, nogil=False)


def _cached(function: F, nogil: bool) -> F:
    config: Any = numba.config
    theirs, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder())
    try:
        compiled: Any = numba.njit(nogil=nogil, **_OPTIONS)(function)
        compiled._cache = HealingCache(function)  # as cache=True does; it has no public hook
        return cast(F, compiled)
    finally:
        config.CACHE_DIR = theirs


def helper(function: F) -> F:
    """Compile a function that only kernels may call (@helper); it is inlined into them."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": True}
    return cast(F, numba.njit(**options)(function))


def routine(function: F) -> F:
    """Like `helper`, but too long to be copied into each caller."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return cast(F, numba.njit(**options)(function))


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(_process: int) -> ThreadPoolExecutor:  # threads do not survive a fork
    return ThreadPoolExecutor(cores(), thread_name_prefix="gcvo")


def run_soon(job: Callable[[], None]) -> None:
    """On another thread. The caller must be able to do without, as when Python is exiting."""
    with suppress(RuntimeError):
        _pool(os.getpid()).submit(job)


def run_jobs(jobs: Sequence[Callable[[], R]], threads: int) -> list[R]:
    """Run `jobs` on this thread and up to `threads` - 1 others; 0 means one for each core.

    Whichever thread is free takes the next job, and nobody waits for a thread that has not
    started. So a core that another process holds costs little, unlike with `prange`.
    """
    waiting = deque(enumerate(jobs))
    results: dict[int, R] = {}

    def work() -> None:
        while True:
            try:
                index, job = waiting.popleft()
            except IndexError:
                return
            results[index] = job()

    extra = min(threads or cores(), len(jobs)) - 1
    others = [_pool(os.getpid()).submit(work) for _ in range(extra)]
    work()
    for other in others:
        if not other.cancel():
            other.result()
    return [results[index] for index in range(len(jobs))]
