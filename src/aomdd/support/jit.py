"""Kernels: loops written once, run interpreted for small jobs and by Numba for the rest.

Loading Numba costs a quarter of a second, so kernels are interpreted until a process has spent, or
is about to spend, a comparable time in them. Kernels allocate nothing and never overflow an int64,
so both ways give the same bits. ``AOMDD_JIT=always`` or ``never`` overrides the choice, and
Numba's own ``NUMBA_DISABLE_JIT=1`` means ``never``.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from time import perf_counter
from typing import Any, TypeVar

from aomdd.support import cost_model
from aomdd.support.budget import collection_paused, loading_runtime

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's reference counting, passing arrays to helpers is free.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
_KERNEL_OPTIONS = _OPTIONS | {"nogil": True}
_HELPER_OPTIONS = _OPTIONS | {"forceinline": True}


def _initial_choice() -> str:
    with suppress(ValueError):  # Numba too ignores a value that is no integer
        if int(os.environ.get("NUMBA_DISABLE_JIT", "0")):
            return "never"
    return os.environ.get("AOMDD_JIT", "")


_CHOICE = _initial_choice()

_interpreter_seconds_left = {"always": -1.0, "never": float("inf")}.get(_CHOICE, 0.12)
"""How much longer kernels are interpreted. Once this is negative, they run under Numba."""
_demanded = ContextVar("aomdd_jit", default=_CHOICE)
_unregistered_helpers: list[Callable[..., Any]] = []
_lock = threading.Lock()


def expect_one_off_job() -> None:
    """Interpret kernels for longer, because the process ends soon and Numba pays off less."""
    global _interpreter_seconds_left
    if _interpreter_seconds_left > 0:
        _interpreter_seconds_left += 0.15


def compiles(steps: float) -> bool:
    """Return True if a kernel call of about this many steps is to run under Numba.

    Once one call does, all later ones do too.
    """
    global _interpreter_seconds_left
    if steps * cost_model.INTERPRETED_STEP > _interpreter_seconds_left:
        # Numba can also be disabled by its configuration file, or by the program.
        _interpreter_seconds_left = float("inf") if _numba().config.DISABLE_JIT else -1.0
    return _interpreter_seconds_left < 0


@cache
def _numba() -> Any:
    """Import Numba and return it."""
    with loading_runtime(), collection_paused():
        import numba.extending

    return numba


def is_demanded() -> bool:
    """Return True if a semiring's own operations must be compiled, however small the job."""
    return _demanded.get() == "always"


def is_forbidden() -> bool:
    """Return True if a semiring's own operations must not be compiled."""
    return _demanded.get() == "never" or _interpreter_seconds_left == float("inf")


@contextmanager
def for_plugins(choice: str) -> Iterator[None]:
    """Compile a semiring's own operations "always" or "never" within the block."""
    token = _demanded.set(choice)
    try:
        yield
    finally:
        _demanded.reset(token)


def helper(function: Function) -> Function:
    """Mark a plain function as callable from kernels."""
    _unregistered_helpers.append(function)
    return function


class Kernel:
    """A function that runs interpreted for small jobs, and under Numba for large ones.

    Call it with an estimate of its steps, and then the function's own arguments. Compiled, it
    releases the interpreter lock. Kernels that one factory makes need different `variant` names.
    """

    def __init__(self, function: Callable[..., Any], variant: str = "") -> None:
        if variant:
            # Numba names cache files after the function; variants must not share one.
            function.__qualname__ = f"{function.__name__}_{variant}"
        self.interpreted = function
        self._compiled: Callable[..., Any] | None = None
        self._is_on_disk: Callable[[], bool] = lambda: False

    def __call__(self, steps: float, *arguments: Any) -> Any:
        global _interpreter_seconds_left
        if _interpreter_seconds_left < 0 or compiles(steps):
            return (self._compiled or self._compile())(*arguments)
        start = perf_counter()
        result = self._interpret(*arguments)
        _interpreter_seconds_left -= perf_counter() - start
        return result

    def _interpret(self, *arguments: Any) -> Any:
        return self.interpreted(*arguments)

    def is_cached(self) -> bool:
        """Return True if Numba is loaded and has this kernel compiled, in memory or on disk."""
        if _interpreter_seconds_left >= 0:
            return False
        compiled = self._compiled or self._compile()
        return bool(getattr(compiled, "signatures", None)) or self._is_on_disk()

    def _compile(self) -> Callable[..., Any]:
        """Return Numba's dispatcher, which is made once and compiles at its first call."""
        with _lock:
            if self._compiled is None:  # else another thread got the lock first
                with loading_runtime(), collection_paused():
                    self._compiled = self._dispatcher()
            return self._compiled

    def _dispatcher(self) -> Callable[..., Any]:
        """Return a Numba dispatcher for the function, which uses our cache where it can."""
        numba = _numba()
        while _unregistered_helpers:
            register = numba.extending.register_jitable(**_HELPER_OPTIONS)
            register(_unregistered_helpers.pop())
        compiled = numba.njit(self.interpreted, **_KERNEL_OPTIONS)
        if compiled is self.interpreted:  # Numba is disabled
            return compiled
        with suppress(Exception):  # no folder is writable, or Numba's private classes have changed
            from aomdd.support.jit_cache import KernelCache

            on_disk = KernelCache(self.interpreted, [_KERNEL_OPTIONS, _HELPER_OPTIONS])
            compiled._cache, self._is_on_disk = on_disk, on_disk.has_entries
        with suppress(AttributeError):
            compiled.compile = loading_runtime()(compiled.compile)  # once for each set of types
        return compiled
