"""A semiring's operations on one value at a time, for a table of values.

An `Arithmetic` is chosen for a model whose entries are all known. A table of values meets its
entries one factor at a time, so it needs a representation that holds whatever comes later: extended
floats for weights, exact fractions for costs, and otherwise the semiring's own values.
"""

from __future__ import annotations

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from aomdd.arithmetic import extended_float
from aomdd.arithmetic.base import Arithmetic
from aomdd.arithmetic.choice import arithmetic_for, family_of
from aomdd.arithmetic.costs import UNIT_PER_SMALLEST_COST, Costs, costs_of_scores
from aomdd.arithmetic.general import General
from aomdd.semirings.base import Semiring, defines
from aomdd.support.arrays import Array, objects

Location: TypeAlias = tuple[Hashable, Sequence[int]]
"""The part of a value that is compared exactly, and keys that are compared within a slack."""

_CLEARLY_LARGER = 1 + math.pi / 1000  # no ratio that occurs in models, so rounding decides no tie


class SingleValues(ABC):
    """The operations of a semiring on single values, which are Python objects.

    No operand of `add`, `multiply`, `divide` or `pivot` is zero. `pivot` returns a common divisor
    of two values, which is multiplied by c if both of them are. It is None if the first value will
    always do, or if the semiring has no division.
    """

    zero: Any
    one: Any
    add: Callable[[Any, Any], Any]
    multiply: Callable[[Any, Any], Any]
    divide: Callable[[Any, Any], Any]
    pivot: Callable[[Any, Any], Any] | None

    def __init__(self, arithmetic: Arithmetic) -> None:
        self.arithmetic = arithmetic
        """An arithmetic of the semiring, which tells its properties."""
        self.slack = arithmetic.slack
        """The largest difference between the keys of two values that count as equal."""

    @property
    def comparison(self) -> object:
        """An object that changes whenever `locate` starts to give other results."""
        return None

    @abstractmethod
    def locate(self, value: Any) -> Location:
        """Return where a nonzero value lies, in terms that can be compared between calls."""

    @abstractmethod
    def from_array(self, source: Arithmetic, values: Array) -> list[Any]:
        """Return the single values for a flat array of inner values of `source`."""

    @abstractmethod
    def to_array(
        self, values: Sequence[Any], terms: int, precise: bool
    ) -> tuple[Arithmetic, Array]:
        """Return an arithmetic for products of `terms` of these values, and their inner values.

        With `precise`, the arithmetic must keep all digits that `locate` compares, even if that
        makes it slow.
        """


def single_values_for(semiring: Semiring) -> SingleValues:
    """Return the representation of single values that suits a semiring."""
    kind = {"floats": _SingleWeights, "costs": _SingleScores}.get(family_of(semiring) or "")
    return (kind or _OwnValues)(arithmetic_for(semiring))


class _SingleWeights(SingleValues):
    """Real weights of either sign, as extended floats."""

    zero, one = 0j, 1 + 0j

    def __init__(self, arithmetic: Arithmetic) -> None:
        super().__init__(arithmetic)
        self.add = extended_float.maximum if arithmetic.idempotent else self._sum
        self.multiply, self.divide = extended_float.multiply, extended_float.divide
        self.pivot = self.add if arithmetic.idempotent else None

    def _sum(self, a: complex, b: complex) -> complex:
        """Return the sum, which is zero if the table would take -a and b for one value."""
        if (a.real < 0) != (b.real < 0):
            (first,), (second,) = self.locate(a)[1], self.locate(b)[1]
            if abs(first - second) <= self.slack:
                return self.zero
        return extended_float.add(a, b)

    def locate(self, value: complex) -> Location:
        # The key counts units in the last place, as the bits of a float do.
        mantissa, exponent = math.frexp(abs(value.real))
        return value.real < 0, [((exponent + int(value.imag)) << 52) + int(mantissa * 2**53)]

    def from_array(self, source: Arithmetic, values: Array) -> list[Any]:
        return extended_float.from_floats(values).tolist()

    def to_array(
        self, values: Sequence[Any], terms: int, precise: bool
    ) -> tuple[Arithmetic, Array]:
        array = np.array(values, np.complex128)
        arithmetic = self.arithmetic.with_settings({"signed": bool((array.real < 0).any())})
        return arithmetic, arithmetic.to_compact(array)


class _SingleScores(SingleValues):
    """Costs and scores, as integers and fractions in which larger is better.

    The operations never round. Once an entry has come from a rounded arithmetic, scores are
    compared within an absolute tolerance, whose unit follows the entries as it does in a model.
    """

    zero, one = -math.inf, 0

    def __init__(self, arithmetic: Arithmetic) -> None:
        super().__init__(arithmetic)
        self.add = self.pivot = max
        self.multiply, self.divide = operator.add, operator.sub
        self.slack = int(arithmetic.semiring.tolerance * 2**52)
        self._largest, self._largest_unit = 0.0, math.inf
        self._unit = 0.0  # it stays zero for as long as all entries are exact
        self._keys_per_score = Fraction(0)

    @property
    def comparison(self) -> object:
        return self._keys_per_score

    def locate(self, value: Any) -> Location:
        return (None, [math.floor(value * self._keys_per_score)]) if self._unit else (value, ())

    def from_array(self, source: Arithmetic, values: Array) -> list[Any]:
        scores = [
            score.numerator if score != -math.inf and score.denominator == 1 else score
            for score in source.exact_values(values)
        ]
        if sizes := [float(abs(score)) for score in scores if score not in (0, -math.inf)]:
            # A diagram's weights can hold rounding errors, which are below its own unit.
            unit = max(UNIT_PER_SMALLEST_COST * min(sizes), source.unit)
            self._largest = max(self._largest, *sizes, source.unit)
            self._largest_unit = min(self._largest_unit, unit)
            if self._unit or not source.exact:
                self._unit = min(self._largest, self._largest_unit) or math.ulp(0.0)
                # A power of two changes rarely, and each change makes the table index its values.
                self._keys_per_score = Fraction(2) ** (52 - math.frexp(self._unit)[1])
        return scores

    def to_array(
        self, values: Sequence[Any], terms: int, precise: bool
    ) -> tuple[Arithmetic, Array]:
        assert isinstance(self.arithmetic, Costs)
        return costs_of_scores(self.arithmetic.semiring, values, terms, self._unit, precise)


class _OwnValues(SingleValues):
    """The values of any semiring, computed by its arithmetic on arrays of one element."""

    def __init__(self, arithmetic: Arithmetic) -> None:
        is_bounded = arithmetic.may_wrap([], [2**128])  # no fixed width holds every total
        super().__init__(arithmetic.as_objects() if is_bounded else arithmetic)
        self.zero, self.one = self.arithmetic.zero.item(), self.arithmetic.one.item()
        self.multiply = lambda a, b: self.arithmetic.times(self._array(a), self._array(b)).item()
        self.add, self.divide = self._sum, self._quotient
        has_normalizer = not arithmetic.is_field or defines(arithmetic.semiring, "normalizer")
        is_chosen = arithmetic.idempotent or has_normalizer
        self.pivot = self._normalizer if arithmetic.divides and is_chosen else None
        if arithmetic.divides and arithmetic.may_cancel and not is_chosen:
            # The product of the first weights of many nodes could underflow.
            self.pivot = lambda a, b: b if abs(b) > _CLEARLY_LARGER * abs(a) else a

    def _array(self, *values: Any) -> Array:
        dtype = self.arithmetic.dtype
        return objects(values) if dtype == object else np.array(list(values), dtype)

    def _sum(self, a: Any, b: Any) -> Any:
        """Return the sum, which for plain numbers is zero if -a and b differ only by rounding."""
        total = self.arithmetic.plus(self._array(a), self._array(b)).item()
        is_noise = self.arithmetic.may_cancel and abs(total) <= abs(a) * self.slack / 2**52
        return self.zero if is_noise else total

    def _quotient(self, a: Any, b: Any) -> Any:
        quotient = self.arithmetic.quotient(self._array(a), self._array(b))
        self.arithmetic.check_quotients(quotient)
        return quotient.item()

    def _normalizer(self, a: Any, b: Any) -> Any:
        return self.arithmetic.run_in_range(
            lambda arithmetic, row: arithmetic.normalizers(row, np.zeros(row.shape, bool)),
            self._array(a, b)[None],
        ).item()

    @property
    def comparison(self) -> object:
        return self.arithmetic.settings()

    def locate(self, value: Any) -> Location:
        if self.arithmetic.exact:
            return value, ()
        assert isinstance(self.arithmetic, General)
        return self.arithmetic.location(self._array(value))

    def from_array(self, source: Arithmetic, values: Array) -> list[Any]:
        self.arithmetic = self.arithmetic.join(source)
        self.slack = self.arithmetic.slack
        return self.arithmetic.adopt(values, source).tolist()

    def to_array(
        self, values: Sequence[Any], terms: int, precise: bool
    ) -> tuple[Arithmetic, Array]:
        return self.arithmetic, self._array(*values)
