"""Compiled loops, without making every process that imports them load numba."""

import functools
from collections.abc import Callable
from typing import Any

LANES = 8  # the doubles in one cache line, which compiled code takes as one vector

KERNELS: list[Any] = []  # numba's dispatchers, in the order of first use


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Like `numba.njit`, cached on disk and free of the GIL. One kernel cannot call another."""
    if function is None:
        return functools.partial(kernel, **options)

    @functools.cache
    def compiled() -> Callable[..., Any]:
        from numba import njit

        KERNELS.append(njit(cache=True, nogil=True, **options)(function))
        return KERNELS[-1]

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled()(*arguments)

    return call
