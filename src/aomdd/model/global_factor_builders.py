"""Check the arguments of the global factors that users write, and build their recurrences.

The class methods of `Factor` check what they can at once. The builders, whose first arguments are
`variables` and `scope`, run when the factor is given to a model, because they need the states.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from numbers import Rational, Real
from typing import Any

import numpy as np

from aomdd.model.global_factors.formulas import Formula
from aomdd.model.global_factors.gates import NoisyMax, Row, noisy_max
from aomdd.model.global_factors.logic import Node, atoms_of
from aomdd.model.global_factors.occurrences import Occurrences
from aomdd.model.global_factors.recurrence import Recurrence
from aomdd.model.global_factors.sums import Parity, Sum
from aomdd.model.state_order import starts_with_on
from aomdd.model.variables import State, Variables, first_duplicate
from aomdd.support.decimals import standard_decimals
from aomdd.support.errors import AomddError, brief, counted, warn

RELATIONS = ("<=", "==", ">=", "!=", "<", ">")

_TRUTHS = [{"false": False, "true": True}, {"0": False, "1": True}]
_TRUTHS += [{"no": False, "yes": True}, {"off": False, "on": True}, {"0.0": False, "1.0": True}]
_ROW_SUM_TOLERANCE = 0.02
_LARGEST_EXPONENT = 999_999


def exact_fraction(number: Any, what: str) -> Fraction:
    """Return a finite number as a `Fraction`. `what` names the number in the error message.

    A float stands for the decimal that it prints as, so that 0.1 + 0.2 equals 0.3.
    """
    number = number.item() if isinstance(number, np.bool_ | np.integer) else number
    if isinstance(number, Rational):
        return Fraction(int(number.numerator), int(number.denominator))
    if isinstance(number, Decimal) and number.is_finite():
        return Fraction(number)
    if isinstance(number, Real) and number == number and abs(number) != math.inf:
        return Fraction(str(number))
    raise AomddError(f"{what} must be a finite number, not {brief(number)}")


def one_per_variable(
    given: Any, scope: Iterable[str], names: Sequence[str], what: str
) -> list[Any]:
    """Return a list with the item of `given` for each variable, in the order of `names`.

    `given` is a sequence in that order, or a mapping or a pandas Series that is keyed by name.
    `scope` is the user's original collection of names: if it is a set, a sequence is refused.
    `what` names the items in error messages.
    """
    if hasattr(given, "iloc") and any(isinstance(label, str) for label in given.index):
        if len(set(labels := list(given.index))) < len(labels):
            raise AomddError(f"the {what} name {first_duplicate(labels)!r} twice")
        given = dict(zip(labels, given.to_numpy().tolist()))
    if isinstance(given, Mapping):
        if set(given) != set(names):
            odd = min(map(brief, set(given).symmetric_difference(names)))
            raise AomddError(f"the {what} and the variables differ in {odd}")
        return [given[name] for name in names]
    if isinstance(scope, set | frozenset) and len(names) > 1:
        raise AomddError(f"a set of variables has no order, so give the {what} as a dict")
    if isinstance(given, str | set | frozenset) or not isinstance(given, Iterable):
        raise AomddError(f"the {what} must be a list or a dict, not {brief(given)}")
    if len(listed := list(given)) != len(names):
        raise AomddError(f"{counted(len(names), 'variable')} cannot have {len(listed):,} {what}")
    return listed


def probability(given: Any) -> Fraction:
    """Return the number as a `Fraction`, after checking that it lies between 0 and 1."""
    if not 0 <= (number := exact_fraction(given, "a probability")) <= 1:
        raise AomddError(f"a probability must be from 0 to 1, not {brief(given)}")
    return number


def distribution(given: Any) -> Row:
    """Return the probabilities as a tuple of fractions, after checking that they sum to about 1."""
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise AomddError(f"a distribution must be a list of probabilities, not {brief(given)}")
    if abs(math.fsum(row := tuple(map(probability, given))) - 1) > _ROW_SUM_TOLERANCE:
        raise AomddError(f"the distribution {brief(given)} does not sum to 1")
    return row


def distributions(given: Any) -> list[Row]:
    """Return one parent's list of distributions. A single one need not be wrapped in a list."""
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise AomddError(f"a parent needs a list of distributions, not {brief(given)}")
    rows = list(given)
    return list(map(distribution, [rows] if rows and not isinstance(rows[0], Iterable) else rows))


def linear(
    variables: Variables,
    scope: Sequence[str],
    coefficients: Sequence[Fraction],
    relation: str,
    bound: Fraction,
) -> Sum:
    """Return the recurrence of a linear constraint, scaled so that all its addends are integers."""
    exact = [
        [coefficient * number for number in _numbers_of(variables, name)]
        for name, coefficient in zip(scope, coefficients)
    ]
    scale = math.lcm(*{amount.denominator for amounts in exact for amount in amounts})
    amounts = tuple(tuple(int(amount * scale) for amount in amounts) for amounts in exact)
    return Sum(amounts, *interval_of(relation, bound * scale), outside=relation == "!=")


def interval_of(relation: str, bound: Fraction | int) -> tuple[float, float]:
    """Return the ends, inclusive, of the range of integers n for which `n relation bound` holds.

    An end may be infinite. For "!=", the range is that of the integers for which it does not hold.
    """
    low, high = math.ceil(bound), math.floor(bound)
    ends = {"<=": (-math.inf, high), "<": (-math.inf, low - 1)}
    ends |= {">=": (low, math.inf), ">": (high + 1, math.inf)}  # type: ignore[dict-item]
    return ends.get(relation, (low, high))


def _numbers_of(variables: Variables, name: str) -> Sequence[Fraction | bool]:
    """Return the variable's states as truth values if they spell some, and otherwise as numbers."""
    return _as_truths(variables[name]) or [_number_of(name, state) for state in variables[name]]


def _number_of(name: str, state: State) -> Fraction:
    try:
        return exact_fraction(_decimal(state) if isinstance(state, str) else state, "it")
    except (AomddError, ArithmeticError):
        raise AomddError(
            f"a linear constraint needs numbers or truth values, but {name!r} has the state "
            f"{brief(state)}"
        ) from None


@standard_decimals()
def _decimal(text: str) -> Decimal:
    """Parse a decimal exactly. Refuse a huge exponent, whose integer would fill the memory."""
    number = Decimal(text)
    if number and abs(number.adjusted()) > _LARGEST_EXPONENT:
        raise OverflowError(text)
    return number or Decimal(0)


def all_different(variables: Variables, scope: Sequence[str]) -> Occurrences:
    """Return the recurrence that lets each distinct state occur at most once in the scope."""
    numbers: dict[State, int] = {}
    values = tuple(
        tuple([numbers.setdefault(state, len(numbers)) for state in variables[name]])
        for name in scope
    )
    return Occurrences(values, ((0, 1),) * len(numbers))


def parity(variables: Variables, scope: Sequence[str], is_odd: bool) -> Parity:
    """Return the recurrence that requires an odd, or an even, number of true variables."""
    return Parity(tuple(truths_of(variables, name, "") for name in scope), is_odd)


def _as_truths(states: Sequence[State]) -> tuple[bool, ...] | None:
    """Return the truth value that each state spells, as "no" and "yes" do, or else None."""
    words = [str(state).lower() for state in states]
    for meanings in _TRUTHS:
        if meanings.keys() >= set(words):
            return tuple(meanings[word] for word in words)
    return None


def truths_of(variables: Variables, name: str, advice: str) -> tuple[bool, ...]:
    """Return each state's truth value, or raise an `AomddError` that ends with `advice`."""
    if truths := _as_truths(variables[name]):
        return truths
    raise AomddError(f"{name!r} has the states {brief(variables[name])}, not truth values{advice}")


def formula(variables: Variables, scope: Sequence[str], root: Node, text: str) -> Formula:
    """Return the recurrence of a parsed formula, with each atom resolved to a mask of states."""
    masks: dict[tuple[str, str | None], int] = {}
    for name, state in dict.fromkeys(atom[:2] for atom in atoms_of(root)):
        if state is None:
            truths = truths_of(variables, name, f"; write {name} = STATE")
            masks[name, state] = sum(truth << index for index, truth in enumerate(truths))
        else:
            masks[name, state] = 1 << variables.typed_state_index(variables.index(name), state)
    return Formula(root, tuple(scope), tuple(len(variables[name]) for name in scope), masks, text)


def noisy(
    variables: Variables, scope: Sequence[str], rows: Sequence[Sequence[Row]], leak: Row | None
) -> NoisyMax:
    """Return the recurrence of a noisy-OR or noisy-MAX gate, whose child is last in the scope.

    For each parent, `rows` has a distribution over the child's states for each of the parent's
    states but the first, which has no effect. Warn if a variable's first state does not seem to
    mean off.
    """
    *parents, child = scope
    size = len(variables[child])
    off = tuple(Fraction(degree == 0) for degree in range(size))
    for name, own in zip(parents, rows):
        if len(own) != (count := len(variables[name])) - 1:
            raise AomddError(
                f"{name!r} has {counted(count, 'state')}, but the gate is for {len(own) + 1}: "
                "one that is off, and one for each probability or distribution"
            )
    for row in (leak or off, *(row for own in rows for row in own)):
        if len(row) != size:
            raise AomddError(
                f"{child!r} has {counted(size, 'state')}, but the gate is for {len(row)}"
            )
    if odd := [name for name in scope if starts_with_on(variables[name])]:
        warn(
            f"a noisy gate takes each variable's first state for off, but that of {odd[0]!r} is "
            f"{variables[odd[0]][0]!r}; list its states the other way round"
        )
    return noisy_max([[off, *own] for own in rows], leak or off)


def reuse_recurrence(
    variables: Variables,
    scope: Sequence[str],
    recurrence: Recurrence,
    domains: Sequence[tuple[State, ...]],
) -> Recurrence:
    """Return the recurrence of a global factor that was taken from another model.

    It refers to states by index, so raise `AomddError` unless the variables still have `domains`.
    """
    for name, states in zip(scope, domains):
        if variables[name] != states:
            raise AomddError(
                f"it comes from a model in which {name!r} has the states {brief(states)}"
            )
    return recurrence
