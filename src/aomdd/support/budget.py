"""The memory and time that a job may take, and its progress reports.

One budget is in force at a time in each thread or asyncio task. Code announces a large array with
`Budget.need` before it allocates it, and calls `Budget.tick` in its loops. Both also check the
process's resident memory, so that memory which was never announced is noticed too.
"""

from __future__ import annotations

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from math import inf
from numbers import Real
from time import monotonic
from typing import ParamSpec, TypeAlias, TypeVar

from aomdd.support import memory
from aomdd.support.errors import AomddError, BudgetError, OutOfMemory, WorkAbandoned, brief

Progress: TypeAlias = Callable[[str, int, int], object]
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_SHARE_OF_FREE_MEMORY = 0.6
_ALWAYS_AFFORDABLE = 32 << 20
_LEAST_CHECKED_BYTES = 1 << 20
_NOISE = 32 << 20  # under a small limit, the allocator's fluctuations must not stop a job
_BYTES_PER_MODULE = 256 << 10
_SECONDS_BETWEEN_CHECKS = 0.01
_SECONDS_BEFORE_DEFAULT = 0.1  # measuring the free memory takes as long as a small job

_in_force: ContextVar[Budget | None] = ContextVar("aomdd_budget", default=None)
_runtime_bytes = 0  # what loading Numba and its kernels has added to the process


class Limits:
    """A limit in bytes on the memory that work adds to the process, and one in seconds on its time.

    Both count from the moment when the object is made. Either can be None.
    """

    memory_flag, time_flag = "max_memory", "max_time"

    def __init__(self, max_memory: float | None, max_time: float | None) -> None:
        for name, limit in (("max_memory", max_memory), ("max_time", max_time)):
            if limit is not None and not (isinstance(limit, Real) and limit > 0):
                raise AomddError(f"{name} must be a positive number, not {brief(limit)}")
        self.max_memory, self.max_time = max_memory, max_time
        self.deadline = inf if max_time is None else monotonic() + max_time
        self._start = memory.resident_bytes() - _runtime_bytes if max_memory else 0
        self._last, self._modules = self._start, len(sys.modules)

    @property
    def memory_limit(self) -> float:
        """The number of bytes that the work's own arrays may take."""
        return self.max_memory or inf

    def ceiling(self, resident: int) -> float:
        """Return the most resident bytes that the process may have, given how many it has now."""
        if self.max_memory is None:
            return inf
        return (
            self._without_work(resident)
            + self.memory_limit
            + max(_NOISE - self.memory_limit / 4, 0)
        )

    def _without_work(self, resident: int) -> int:
        """Return the resident bytes that the process would have without the work.

        They include Numba, and an allowance for each module that has been imported since the start.
        """
        own, modules = resident - _runtime_bytes, len(sys.modules)
        self._start += max(min(own - self._last, (modules - self._modules) * _BYTES_PER_MODULE), 0)
        self._last, self._modules = own, modules
        return self._start + _runtime_bytes

    def describe_memory(self) -> str:
        """Return the memory limit as the user gave it, for a message."""
        return f"{self.max_memory:,.0f} bytes ({memory.format_bytes(self.memory_limit)})"

    def describe_time(self) -> str:
        """Return the time limit as the user gave it, for a message."""
        return f"{self.max_time:g} s"


class _DefaultLimits(Limits):
    """The default memory limit, a share of the free memory.

    It is computed only once a job has grown large or has run for a while.
    """

    def __init__(self, held: int, memory_flag: str) -> None:
        super().__init__(max(memory.free_bytes() * _SHARE_OF_FREE_MEMORY + held, _NOISE), None)
        self._start -= held
        self.memory_flag = memory_flag

    def describe_memory(self) -> str:
        size = memory.format_bytes(self.memory_limit)
        return f"{size} ({_SHARE_OF_FREE_MEMORY:.0%} of what was free)"


class Budget:
    """One activity within a job, under its own limits and those of the budgets around it.

    Use it in a ``with`` statement, which also turns a `MemoryError` into `OutOfMemory`.

    Parameters
    ----------
    activity : str
        What is being done. It follows "while" in an error message.
    advice : str
        What else the user could do. It follows "Try" in an error message.
    limits : Limits, optional
        Further limits, which hold together with the outer ones.
    progress : callable, optional
        A further listener for progress reports.
    quiet : bool
        Whether to keep this activity's progress from the outer listeners.

    Attributes
    ----------
    held : int
        The bytes that `hold` has reserved and `release` has not yet returned.
    width : int or None
        The induced width of the pseudo tree that is being compiled. If it is set, error
        messages give it, with the number of subproblems that the compiler has counted here.
    inner : Budget or None
        The budget that is running inside this one, for a thread that watches the job.
    is_runtime : bool
        Whether the activity is loading Numba, whose memory counts against no job.
    has_fallback : bool
        Whether the caller has another method to try. Work that is plainly too large should then
        stop before it has filled the memory.
    """

    def __init__(
        self,
        activity: str = "",
        advice: str = "",
        limits: Limits | None = None,
        progress: Progress | None = None,
        quiet: bool = False,
    ) -> None:
        outer = _in_force.get()
        self.activity: str = activity or (outer.activity if outer else "")
        self.advice: str = advice or (outer.advice if outer and not activity else "")
        self.held = self.subproblems = 0
        self.width: int | None = None
        self._outer = outer
        self._limits: list[Limits] = [*(outer._limits if outer else ()), *filter(None, [limits])]
        self._listeners: list[Progress] = [*(outer._listeners if outer and not quiet else ())]
        if progress is not None and progress not in self._listeners:
            self._listeners.append(progress)
        self._deadline = min([limits.deadline for limits in self._limits], default=inf)
        self._next_check: float = (
            outer._next_check if outer else monotonic() + _SECONDS_BEFORE_DEFAULT
        )
        if limits and limits.max_memory:
            self._next_check = monotonic() + _SECONDS_BETWEEN_CHECKS
        self.inner: Budget | None = None
        self.is_runtime = False
        self.has_fallback: bool = outer.has_fallback if outer else False

    def __enter__(self) -> Budget:
        self._token = _in_force.set(self)
        if self._outer:
            self._outer.inner = self
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        _in_force.reset(self._token)
        if self._outer:
            self._outer.inner, self._outer._next_check = None, self._next_check
        if isinstance(error, MemoryError):
            raise self._error("the system has no more memory", "machine", OutOfMemory) from None

    @property
    def memory_limit(self) -> float:
        """The smallest memory limit in force, in bytes, or infinity."""
        return min([limits.memory_limit for limits in self._limits], default=inf)

    @property
    def chunk_limit(self) -> int:
        """The number of values that a temporary array may have without being announced."""
        return int(min(2**40, self.memory_limit)) // 256

    def available(self) -> float:
        """Return an estimate of how many more bytes fit within the limits."""
        self._apply_default_limit()
        resident = memory.resident_bytes()
        return min(
            min(own.memory_limit - self.held, own.ceiling(resident) - resident)
            for own in self._limits
        )

    def need(self, size: float) -> None:
        """Raise `OutOfMemory` unless this many bytes fit in addition to those that are held."""
        for limits in self._limits:
            if self.held + size > limits.memory_limit:
                raise self._over_memory(limits)
        if size > _LEAST_CHECKED_BYTES:
            if self.held + size > _ALWAYS_AFFORDABLE:
                self._apply_default_limit()
            self._check_resident(self._limits, size)

    def hold(self, size: int) -> None:
        """Reserve this many bytes until they are released, or raise `OutOfMemory`."""
        self.need(size)
        self.held += size

    def release(self, size: int) -> None:
        """Return bytes that `hold` has reserved."""
        self.held -= size

    def tick(self) -> None:
        """Raise `BudgetError` if the time is up or the process has outgrown its memory limit.

        The memory is read only at intervals, so this is cheap enough to call in loops.
        """
        now = monotonic()
        if now > self._deadline:
            raise self._over_time(min(self._limits, key=lambda limits: limits.deadline))
        if now > self._next_check:
            self._next_check = now + _SECONDS_BETWEEN_CHECKS
            if self._outer:  # a lazy listing makes a budget for each item, and enters none
                self._outer._next_check = self._next_check
            self._apply_default_limit()
            self._check_resident(self._limits, 0)

    def check_from_outside(self, limits: Limits, grace: float) -> None:
        """Raise `BudgetError` in a watching thread if the work is over these limits.

        The work gets `grace` seconds beyond the deadline in which to stop by itself.
        """
        if monotonic() > limits.deadline + grace:
            raise self._over_time(limits)
        if not self.is_runtime:
            self._check_resident([limits], 0)

    def _check_resident(self, all_limits: list[Limits], coming: float) -> None:
        """Raise `OutOfMemory` unless the process fits its limits with `coming` more bytes."""
        for limits in all_limits:
            for has_trimmed in (False, True) if limits.max_memory else ():
                resident = memory.resident_bytes()
                if resident + coming <= limits.ceiling(resident):
                    break
                if has_trimmed:
                    raise self._over_memory(limits)
                memory.release_freed_memory()

    def report(self, stage: str, done: int, total: int) -> None:
        """Check the limits, and then report progress to the listeners."""
        self.tick()
        self.notify(stage, done, total)

    def notify(self, stage: str, done: int, total: int) -> None:
        """Report progress to the listeners, without checking the limits."""
        for listener in self._listeners:
            listener(stage, done, total)

    def _apply_default_limit(self) -> None:
        """Limit the memory to a share of what is free, unless it has a limit already."""
        if not any(limits.max_memory for limits in self._limits):
            flag = self._limits[0].memory_flag if self._limits else Limits.memory_flag
            self._adopt(_DefaultLimits(self.held, flag))

    def _adopt(self, limits: Limits) -> None:
        """Add limits to this budget and to the activities around it."""
        self._limits.append(limits)
        if self._outer and self._outer.activity:  # not a user's block, which may hold much else
            self._outer._adopt(limits)

    def _over_time(self, limits: Limits) -> BudgetError:
        return self._error(f"over the time budget of {limits.describe_time()}", limits.time_flag)

    def _over_memory(self, limits: Limits) -> BudgetError:
        cause = f"over the memory budget of {limits.describe_memory()}"
        return self._error(cause, limits.memory_flag, OutOfMemory)

    def seconds_allowed(self) -> float:
        """Return the shortest time limit as it was given, or infinity if there is none."""
        return min([limits.max_time or inf for limits in self._limits], default=inf)

    def seconds_left(self) -> float:
        """Return the seconds until the first time limit is reached, or infinity."""
        return self._deadline - monotonic()

    def abandon_error(self, expected: str) -> BudgetError:
        """Return the error for work that is abandoned because of a forecast.

        `expected` says how long it would take, and follows "this would take" in the message.
        """
        timed = min(self._limits, key=lambda limits: limits.deadline)
        memory = min(self._limits, key=lambda limits: limits.memory_limit)
        beyond = f", far over the time budget of {timed.describe_time()}" if timed.max_time else ""
        cause = f"this would take {expected} in {memory.describe_memory()}{beyond}; gave up"
        return self._error(cause, f"{memory.memory_flag} or {timed.time_flag}", WorkAbandoned)

    def _error(self, cause: str, limit: str, kind: type[BudgetError] = BudgetError) -> BudgetError:
        """Return an error that gives the cause, the activity, and the advice to raise `limit`."""
        during = f" while {self.activity}" if self.activity else ""
        reached = ""
        if self.width is not None:
            reached = (
                f": reached {self.subproblems:,} subproblems on a pseudo tree of width {self.width}"
            )
        advice = f"{self.advice}, or " if self.advice else ""
        return kind(f"{cause}{during}{reached}. Try {advice}a larger {limit}")


def current() -> Budget:
    """Return the budget in force.

    Outside any, as in a lazy listing, return a new budget with the default limits.
    """
    return _in_force.get() or Budget()


def budgeted(
    activity: str, advice: str = ""
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Return a decorator that runs a function within a `Budget` for this activity."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @wraps(function)
        def within_budget(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
            with Budget(activity, advice) as budget:
                budget.tick()
                return function(*arguments, **options)

        return within_budget

    return decorate


@contextmanager
def limits(
    max_memory: float | None = None, max_time: float | None = None, progress: Progress | None = None
) -> Iterator[None]:
    """Put one budget around any calls: reading, compiling, queries, operations and output.

    Limits nest, so an inner one cannot loosen an outer one. They hold in this thread only.

    Parameters
    ----------
    max_memory : float, optional
        The bytes that the calls together may add to the process. By default, each call may take
        60% of the free memory.
    max_time : float, optional
        The seconds that the whole block may take. By default there is no limit.
    progress : callable, optional
        Called as ``progress(stage, done, total)``, with the name of a stage, how much of it is
        done, and how much there is.

    Yields
    ------
    None
        The limits hold for the body of the ``with`` statement.

    Raises
    ------
    BudgetError
        From a call inside the block, if it goes over a limit.
    AomddError
        If a limit is not a positive number.

    Examples
    --------
    >>> import aomdd
    >>> with aomdd.limits(max_memory=2**30, max_time=600):
    ...     diagram = aomdd.compile(aomdd.read("examples/boiler.bif"))
    ...     round(diagram.total(), 6)
    1.0
    """
    with Budget(limits=Limits(max_memory, max_time), progress=progress):
        yield


@contextmanager
def unlimited() -> Iterator[None]:
    """Lift the limits in force, for the little that is left to do once one has been reached."""
    token = _in_force.set(None)
    try:
        yield
    finally:
        _in_force.reset(token)


@contextmanager
def loading_runtime() -> Iterator[None]:
    """Charge the memory that the block adds to the process, and not to any job.

    It surrounds the import of Numba, and the loading or compiling of kernels.
    """
    global _runtime_bytes
    before, counted = memory.resident_bytes(), _runtime_bytes
    with Budget("loading Numba's kernels, which are compiled on first use", "again") as budget:
        budget.is_runtime = True
        try:
            yield
        finally:
            _runtime_bytes = counted + max(memory.resident_bytes() - before, 0)


@contextmanager
def collection_paused() -> Iterator[None]:
    """Pause the cyclic garbage collector while a large structure is built.

    The collector rescans everything that has been built so far, which makes building superlinear.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
