"""Arithmetic for costs and scores, which add up. Integers and short decimals stay exact.

A *bonus* is a negative cost, or a positive score. Normalising moves the best total to the root, so
any other total is that one minus some weights. If the best total includes a large bonus, floats
would lose the digits of the smaller costs in that subtraction. A diagram keeps such costs in fixed
point instead, as Python integers. The solver stays in floats, because it needs no canonical form
and can subtract the score nearest to zero.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from aomdd.arithmetic.base import Arithmetic
from aomdd.arithmetic.rounding import additive_keys
from aomdd.arithmetic.scalar import operations_of
from aomdd.semirings.base import Semiring
from aomdd.semirings.weights import as_number
from aomdd.support.arrays import Array, boxed, fold, objects
from aomdd.support.budget import current
from aomdd.support.errors import AomddError

_EXACT_FLOAT_LIMIT = 2.0**51  # differences of two totals must fit in 53 bits too
_MOST_DECIMALS = 9
_LARGEST_COST = int(1e300)  # comparing a Decimal with a float can raise, by the caller's context
_INFINITIES = (math.inf, -math.inf)
# Floats suffice while a bonus, or a sum of bonuses, is at most this many times the small costs.
_LARGEST_BONUS, _LARGEST_TOTAL_BONUS = 1e4, 1e6
UNIT_PER_SMALLEST_COST = 1e3
_BITS_BELOW_UNIT = 80
_FLOAT_RANGE_BITS = 960  # a score must convert to a float, to be added to minus infinity
_SCALE_OF_FRACTIONS = 2  # in fixed point, this scale marks scores that are kept as exact fractions


def costs_for(semiring: Semiring, entries: Sequence[Array], factors: int) -> Arithmetic:
    """Return the arithmetic for a sum of `factors` cost tables with these entries.

    It is exact if a common denominator makes all entries whole at an acceptable cost in speed.
    Otherwise it rounds to floats.
    """
    parts = [_finite(part) for part in entries]
    costs = np.concatenate([part.astype(np.float64) for part in parts] or [np.zeros(0)])
    sizes = np.abs(costs[costs != 0])
    bonus = float(-costs.min(initial=0.0) if semiring.zero > 0 else costs.max(initial=0.0))
    largest = float(sizes.max(initial=0.0))
    span = min(float(sizes.sum()), largest * factors)
    scales = [_common_denominator(part) for part in parts]
    scale = math.lcm(*scales)
    holds_floats = any(part.dtype.kind == "f" and part.size for part in parts)
    if scale == 1 or (scale and (span * scale < _EXACT_FLOAT_LIMIT or not holds_floats)):
        return Costs(semiring, scale, span, 0.0, bonus)
    # Python's integers are slow, so only costs that were given exactly are a reason to use them.
    if scale and max(map(_largest_exact, parts)) * factors * scale >= _EXACT_FLOAT_LIMIT:
        return Costs(semiring, scale, span, 0.0, bonus)
    # Subtraction leaves errors as large as the costs were, so tiny results get a floor. It follows
    # the smallest cost, because the optimum may consist of nothing larger.
    smallest = float(sizes.min())
    unit = min(largest, UNIT_PER_SMALLEST_COST * smallest)
    has_large_bonus = (
        bonus > _LARGEST_BONUS * smallest and bonus > _LARGEST_BONUS * _small_cost_size(sizes)
    )
    return Costs(semiring, 1, span, unit, bonus, has_large_bonus)


def costs_of_scores(
    semiring: Semiring, scores: Sequence[Any], terms: int, unit: float, precise: bool
) -> tuple[Arithmetic, Array]:
    """Return an arithmetic for sums of `terms` of these exact scores, and their inner values.

    `unit` is zero if the scores come from exact entries only. Otherwise the arithmetic rounds,
    unless the scores are short decimals: to fixed point if `precise` is set or a bonus is large,
    and else to floats.
    """
    finite = [score for score in scores if score != -math.inf]
    span = float(min(max(map(abs, finite), default=0) * terms, _LARGEST_COST))
    bonus = float(min(max([0, *finite]), _LARGEST_COST))
    scale = math.lcm(*(score.denominator for score in finite))
    if not unit or (scale <= 10**_MOST_DECIMALS and not precise):
        chosen = Costs(semiring, scale, span, 0.0, bonus)
        whole = objects(score if score == -math.inf else int(score * scale) for score in scores)
        return chosen, whole.astype(chosen.dtype)
    if precise or bonus > _LARGEST_TOTAL_BONUS * unit / UNIT_PER_SMALLEST_COST:
        chosen = _in_fixed_point(semiring, span, unit, bonus)
    else:
        chosen = Costs(semiring, 1, span, unit, bonus)
    return chosen, chosen.adopt(objects(scores), Costs(semiring, 1, math.inf, 0.0))


def _largest_exact(costs: Array) -> Any:
    """Return the largest magnitude of a cost that is given as an integer, decimal or fraction."""
    exact = () if costs.dtype.kind == "f" else costs.tolist()
    return max((abs(Fraction(cost)) for cost in exact if not isinstance(cost, float)), default=0)


def _small_cost_size(sizes: Array) -> float:
    """Return the magnitude of the small costs: the fifth percentile, unless some lie far below.

    The minimum alone would mislead, because the smallest of n costs of one order of magnitude is
    about n times smaller than the others by chance.
    """
    place = len(sizes) // 20
    return min(float(np.partition(sizes, place)[place]), len(sizes) * float(sizes.min()))


def _in_fixed_point(semiring: Semiring, span: float, unit: float, bonus: float) -> Costs:
    """Return a fixed-point arithmetic whose resolution is far finer than `unit`.

    Its scores are fractions if no such scale keeps the largest total within the range of floats.
    """
    bits = max(_BITS_BELOW_UNIT - math.frexp(unit)[1], 2)
    fits = max(span, 1.0) < 2.0 ** (_FLOAT_RANGE_BITS - bits)
    return Costs(semiring, 2**bits if fits else _SCALE_OF_FRACTIONS, span, unit, bonus)


def _finite(entries: Array) -> Array:
    """Return the finite entries. Raise `ValueError` for an object that is no acceptable cost."""
    if entries.dtype.kind not in "cO":
        return entries[np.isfinite(entries)]
    numbers = objects(n for n in map(as_number, entries.tolist()) if n not in _INFINITIES)
    if not all(-_LARGEST_COST <= number <= _LARGEST_COST for number in numbers):
        raise ValueError("a finite cost must be below 1e300")
    return numbers


def _common_denominator(sizes: Array) -> int:
    """Return a multiplier that makes all numbers whole, or 0 if a float is no short decimal."""
    if sizes.dtype == object:
        floats = np.array([size for size in sizes if isinstance(size, float)])
        exact = (Fraction(size).denominator for size in sizes if not isinstance(size, float))
        return math.lcm(_common_denominator(floats), *exact)
    if sizes.dtype.kind != "f":
        return 1
    sizes = sizes[sizes != np.rint(sizes)]
    for decimals in range(_MOST_DECIMALS + 1):
        if (np.rint(sizes * 10**decimals) / 10**decimals == sizes).all():
            return 10**decimals
    return 0


def _keep_non_integer(score: Any) -> Any:
    """Return a score that is not a whole number such that rounding to a float keeps it so.

    A cost bound can lie between two whole scores, and must stay strictly between them.
    """
    is_lost = isinstance(score, Fraction) and float(score).is_integer()
    return math.floor(score) + 0.5 if is_lost else score


class Costs(Arithmetic):
    """The arithmetic of min-sum and max-sum, whose inner values are scores.

    Larger scores are better, so a cost is negated. Scores are also multiplied by `scale`. With a
    `unit` of zero they are exact whole numbers, held in floats while they fit and in Python
    integers beyond. With any other unit they are rounded: to floats if the scale is 1, and
    otherwise to fixed point.

    `span` is an upper bound on the magnitude of any total, and `bonus` is the largest score that is
    known to occur. Both are taken before scaling.
    """

    def __init__(
        self,
        semiring: Semiring,
        scale: int,
        span: float,
        unit: float,
        bonus: float = 0.0,
        has_large_bonus: bool = False,
    ) -> None:
        fits = scale == 1 if unit else scale < 2**53 and span * scale < _EXACT_FLOAT_LIMIT
        super().__init__(semiring, np.float64 if fits else object)
        self.scale, self.span, self.unit, self.bonus = scale, span, unit, bonus
        self.has_large_bonus = has_large_bonus
        self.is_fixed_point = unit != 0 and not fits
        self.are_scores = fits
        self.sign = -1 if semiring.zero > 0 else 1
        self.exact = unit == 0
        self.slack = 0 if self.exact else int(semiring.tolerance * 2**52)
        self.zero = boxed(-math.inf, self.dtype)
        self.add, self.multiply, self.divide = np.maximum, np.add, np.subtract
        self.scalar = operations_of(np.maximum, np.add, np.float64) if fits else None

    def encode(self, entries: Array) -> Array:
        if entries.dtype == object or self.dtype == object:
            scores = map(self._score, entries.tolist())
            if self.exact and self.dtype != object:
                scores = map(_keep_non_integer, scores)
            values = objects(scores).astype(self.dtype)
        else:
            values = entries.astype(np.float64) * (self.sign * self.scale) + 0.0
            if self.scale > 1:
                whole = np.rint(values)
                values = np.where(whole / (self.sign * self.scale) == entries, whole, values)
        if (values == math.inf).any():
            raise ValueError(f"{self.sign * math.inf} has no meaning here")
        return values

    def _score(self, entry: Any) -> Any:
        """Return the inner value of one entry, as a Python number."""
        number = as_number(entry)
        if number in _INFINITIES:
            return self.sign * float(number)
        if isinstance(number, float) and not (number.is_integer() or self.is_fixed_point):
            number = repr(number)  # the decimal that it prints as
        return self._scaled(self.sign * Fraction(number))

    def _scaled(self, score: Fraction) -> Fraction | int:
        """Multiply a score by the scale, and round it if the arithmetic is in fixed point."""
        score *= self.scale
        if self.is_fixed_point and self.scale != _SCALE_OF_FRACTIONS:
            return round(score)
        return score.numerator if score.denominator == 1 else score

    def decode(self, values: Array) -> list[Any]:
        return [self._cost(score) for score in values.tolist()]

    def are_valid(self, values: Array, normalised: bool) -> bool:
        return bool(((np.abs(values) < 1e305) | (values == -math.inf)).all())

    def exact_values(self, values: Array) -> list[Any]:
        scores = values.tolist()
        return [score if score == -math.inf else Fraction(score) / self.scale for score in scores]

    def _cost(self, score: Any) -> Any:
        """Return the user's value for one inner value: an int if it is whole and unscaled."""
        if self.exact and self.scale == 1 and score != -math.inf and score == int(score):
            return self.sign * int(score)
        return float(self.sign * score / self.scale) + 0.0

    def log10(self, values: Array, signed: bool = False) -> Array:
        raise AomddError(f"a {self.semiring.name} total is a sum of costs; ask for it as it is")

    def keys(self, rows: Array) -> Array:
        if self.is_fixed_point:
            return self._fixed_point_keys(rows)
        if self.dtype == object:
            return self._numbered(rows)
        return (rows + 0.0).view(np.int64) if self.exact else additive_keys(rows, self.unit)

    def _fixed_point_keys(self, rows: Array) -> Array:
        """Return keys for an absolute tolerance.

        The keys keep small gaps between the sorted scores, and cap larger gaps so as to fit int64.
        """
        scores = rows.ravel().tolist()
        finite = sorted(set(scores) - {-math.inf})
        step, longest = Fraction(self.unit) * self.scale / 2**52, 2 * self.slack + 1
        gaps = (
            min((high - low) * step.denominator // step.numerator, longest)
            for low, high in pairwise(finite)
        )
        keys = dict(zip(finite, accumulate(gaps, initial=longest))) | {-math.inf: 0}
        return np.array([keys[score] for score in scores], np.int64).reshape(rows.shape)

    def normalizers(self, rows: Array, zeros: Array) -> Array:
        return fold(self.add, rows.T)

    def pivots(self, rows: Array, zeros: Array) -> Array:
        if not self.has_large_bonus:
            return self.normalizers(rows, zeros)
        # Subtracting the score that is nearest to zero keeps the precision of all the others.
        return rows[np.arange(len(rows)), np.abs(rows).argmin(axis=1)]

    def for_diagram(self, tables: Iterable[Array]) -> Arithmetic:
        if self.exact or (self.unit >= 1 and not self.has_large_bonus):
            return self
        tables = list(tables)
        least = sum(float(np.abs(table).min()) for table in tables)
        if self.has_large_bonus:  # a bonus and a penalty can cancel, and leave a small total
            finite = [scores for table in tables if len(scores := table[table > -math.inf])]
            lowest, highest = (math.fsum(map(end, finite)) for end in (np.min, np.max))
            least = min(least, max(lowest, -highest, 0.0))
        return self.with_floor(least if least < math.inf else 0.0)

    def with_floor(self, floor: float) -> Costs:
        """Return the arithmetic for a diagram whose errors need only be small relative to `floor`.

        That is enough if every total has terms of that magnitude, or already has rounding errors
        relative to it.
        """
        if self.exact:
            return self
        unit = max(self.unit, min(floor, 1.0))
        if self.has_large_bonus and self.bonus > _LARGEST_BONUS * floor:
            return _in_fixed_point(self.semiring, self.span, unit, self.bonus)
        return Costs(self.semiring, self.scale, self.span, unit, self.bonus)

    def with_root(self, root: Array) -> Arithmetic:
        bonus = float(max(root[0], 0) / self.scale)
        return Costs(self.semiring, self.scale, self.span, self.unit, bonus)

    def join(self, other: Arithmetic) -> Arithmetic:
        assert isinstance(other, Costs)
        span, bonus = self.span + other.span, self.bonus + other.bonus
        if self.exact and other.exact:
            return Costs(self.semiring, math.lcm(self.scale, other.scale), span, 0.0, bonus)
        # As in one model with the entries of both, large costs must not blur the small ones.
        unit = min(self._rounded_unit(), other._rounded_unit())
        if self._needs_fixed_point(unit) or other._needs_fixed_point(unit):
            return _in_fixed_point(self.semiring, span, unit, bonus)
        return Costs(self.semiring, 1, span, unit, bonus)

    def _rounded_unit(self) -> float:
        """Return the unit that these costs need once they are rounded."""
        if not self.exact:
            return self.unit
        unit = max(float(Fraction(UNIT_PER_SMALLEST_COST) / self.scale), math.ulp(0.0))
        return min(self.span, unit) or math.inf

    def _needs_fixed_point(self, unit: float) -> bool:
        """Return True if adding costs of this unit to the bonus would round them away in floats.

        Only costs that are smaller than the present ones count, because others lose no more
        precision than the present ones have lost already.
        """
        are_smaller = self.exact or self.unit > UNIT_PER_SMALLEST_COST * unit
        is_lost = are_smaller and self.bonus > _LARGEST_TOTAL_BONUS * unit
        return is_lost or self.is_fixed_point or self.has_large_bonus

    def represents_like(self, other: Arithmetic) -> bool:
        assert isinstance(other, Costs)
        return (self.scale, self.unit, self.dtype) == (other.scale, other.unit, other.dtype)

    def adopt(self, values: Array, source: Arithmetic) -> Array:
        assert isinstance(source, Costs)
        if self.is_fixed_point:
            if source.is_fixed_point and source.scale == self.scale:
                return values
            current().need(2 * values.size * self.bytes_per_value)
            scores = source.exact_values(values.ravel())
            scaled = objects(s if s == -math.inf else self._scaled(s) for s in scores)
            return scaled.reshape(values.shape)
        if not self.exact:
            return (values / source.scale).astype(np.float64)
        if self.dtype == object and values.dtype != object:
            whole = objects(v if v == -math.inf else int(v) for v in values.ravel().tolist())
            values = whole.reshape(values.shape)
        return values * (self.scale // source.scale)

    def settings(self) -> dict[str, Any]:
        return {"scale": self.scale, "span": self.span, "unit": self.unit}

    def with_settings(self, settings: dict[str, Any]) -> Arithmetic:
        scale, span, unit = int(settings["scale"]), float(settings["span"]), float(settings["unit"])
        if not (scale >= 1 and span >= 0 and 0 <= unit < math.inf):
            raise ValueError("the scale of the costs is impossible")
        return Costs(self.semiring, scale, span, unit)
