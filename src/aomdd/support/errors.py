"""The exceptions and the warning of aomdd, and helpers for writing their messages."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable
from itertools import islice
from numbers import Integral

_OURS = ("aomdd", "contextlib", "functools")  # the last two wrap our own frames


class AomddError(Exception):
    """The base class of every error that a user can cause.

    Examples are a malformed file, an unknown name and an argument that is out of range.

    Examples
    --------
    >>> import aomdd
    >>> try:
    ...     aomdd.Model({"x": 2}, [aomdd.Factor(["y"], [1, 1])])
    ... except aomdd.AomddError as error:
    ...     print("unknown variable 'y'" in str(error))
    True
    """


class ImpossibleEvidenceError(AomddError):
    """The query has no answer, because no solution agrees with the evidence.

    Queries such as `marginals` and `best` raise it. `total` does not, because it can return the
    semiring's zero.

    Examples
    --------
    >>> import aomdd
    >>> diagram = aomdd.compile(aomdd.Model({"x": 2}, [aomdd.Factor(["x"], [1.0, 0.0])]))
    >>> try:
    ...     diagram.marginals({"x": 1})
    ... except aomdd.ImpossibleEvidenceError:
    ...     print("impossible")
    impossible
    """


class EntryError(AomddError):
    """An entry of a factor cannot be converted to a value of the chosen semiring."""


class BudgetError(AomddError):
    """The work was stopped because it needs more memory or time than it was given.

    The message names the limit and the activity, and suggests what to try instead.

    Examples
    --------
    >>> import aomdd
    >>> diagram = aomdd.compile(aomdd.read("examples/boiler.bif"))
    >>> try:
    ...     with aomdd.limits(max_memory=2**20):
    ...         diagram.sample(10**7)
    ... except aomdd.BudgetError:
    ...     print("too large")
    too large
    """


class OutOfMemory(BudgetError):
    """The memory limit was reached. A caller may catch this to try a method that needs less."""


class WorkAbandoned(BudgetError):
    """The work was abandoned before any limit was reached, because of its forecast cost."""


class AomddWarning(UserWarning):
    """The category of aomdd's warnings.

    The work goes on, but something about the input or a plugin should be checked.

    Examples
    --------
    >>> import warnings
    >>> import aomdd
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", aomdd.AomddWarning)  # make each warning an exception
    ...     model = aomdd.read("examples/boiler.bif")
    """


def warn(message: str) -> None:
    """Issue an `AomddWarning` that points at the user's line, however deep in aomdd it arises."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _OURS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AomddWarning, stacklevel=level)


def brief(value: object, limit: int = 60) -> str:
    """Return the `repr` of a value, cut to a length that fits in a message."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 3] + "..."


def counted(count: int, noun: str) -> str:
    """Return a count with its noun in the singular or the plural, as in "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def check_count(count: object, what: str) -> int:
    """Return `count` as an int, or raise an error about `what` unless it is an integer >= 0."""
    if not isinstance(count, Integral) or count < 0:
        raise AomddError(f"{what} must be a whole number from 0 up, not {brief(count)}")
    return int(count)


def unknown(kind: str, name: object, known: Iterable[object], where: str = "") -> AomddError:
    """Return the error for a name that does not exist, which suggests the nearest known name.

    `kind` says what was looked for, such as "variable", and `where` follows the name in the
    message.
    """
    import difflib

    options = list(islice(known, 20_000))
    folded = {str(option).casefold()[:80]: option for option in options}
    message = f"unknown {kind} {brief(name)}{where}"
    if nearest := difflib.get_close_matches(str(name).casefold()[:80], folded, n=1, cutoff=0.5):
        message += f"; did you mean {folded[nearest[0]]!r}?"
    if options and (len(options) <= 8 or not nearest):
        shown = ", ".join(map(brief, options[:8])) + (", ..." if len(options) > 8 else "")
        message += f" (choose from {shown})"
    return AomddError(message)


def missing_extra(package: str, extra: str) -> AomddError:
    """Return the error for an optional package that is not installed."""
    return AomddError(f"this needs {package}; install aomdd with its [{extra}] extra")
