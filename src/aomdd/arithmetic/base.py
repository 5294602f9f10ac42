"""The `Arithmetic` interface: a semiring's operations on whole arrays.

The compiler, the queries and the engines see a semiring only through this interface.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from numbers import Real
from types import NoneType
from typing import Any, TypeVar

import numpy as np

from aomdd.arithmetic.fusing import Execution
from aomdd.arithmetic.scalar import ScalarOperations
from aomdd.semirings.base import Semiring, defines, dtype_of, missing_member_error, value_of
from aomdd.support.arrays import Array, Operation, fold, objects
from aomdd.support.errors import AomddError

Result = TypeVar("Result")

_WORTH_SORTING = 64
_UFUNCS = [(operator.add, np.add), (operator.mul, np.multiply), (operator.truediv, np.divide)]


def log10_of(number: Any) -> float:
    """Return the base-10 logarithm of a number, even of a fraction beyond the range of floats."""
    if number == 0:
        return -math.inf
    if hasattr(number, "denominator"):
        return math.log10(int(number.numerator)) - math.log10(int(number.denominator))
    return math.log10(number)


class Arithmetic:
    """A semiring's operations on arrays, in one representation of its values.

    The arrays hold *inner values*. `encode` makes them from table entries, and `decode` turns them
    into the values that the user sees. This base class keeps the semiring's own values and treats
    them as exact. `choice.arithmetic_for` chooses the subclass that suits a semiring.

    Some arithmetics have two representations: a *compact* one that is fast but has a limited range,
    and an *extended* one whose range is unlimited. Examples are float64 with extended floats, and
    counts in float64 with Python integers. An array's dtype tells which of them it is in. The
    operations and comparisons accept both in any mix, so callers must combine and compare values
    through these methods, and never with NumPy's operators.

    There are two sets of operations. The attributes `add`, `multiply` and `divide` work
    elementwise, with broadcasting, and leave overflow and underflow to the caller. The methods
    `plus`, `times`, `quotient`, `sum` and `product` apply them through `run_in_range`, which takes
    care of the range.

    Besides the class attributes below, every instance has these:

    - `semiring`: the semiring whose operations these are.
    - `dtype`: the dtype of the arrays of inner values.
    - `zero`, `one`: the inner values of the semiring's identities, as arrays of shape ().
    - `divides`: True if the semiring defines `divide`.
    - `is_field`: True if every nonzero value is a valid divisor, as in a semifield.
    - `is_canonical`: True if equivalent models get the same diagram on one pseudo tree.
    - `is_real`: True if values can be read as real weights, by `to_real` or `to_log`.
    - `has_zero_divisors`: True if the product of two nonzero values may be zero.
    - `idempotent`: True if a + a = a for every value. Every selective sum is idempotent.
    """

    scalar: ScalarOperations | None = None
    """The sum and product for kernels, if kernels are always used. See `kernel_operations`."""
    values_are_weights = False
    """True if inner values are ordinary weights or truth values, which need no `to_real`."""
    unit = 1.0
    """For costs and logarithms, the magnitude below which rounding errors stop shrinking."""
    in_unit_interval = False
    """True if normalised weights lie in [0, 1], so that a pass over them cannot overflow."""
    exact = True
    """True if the operations do not round, so that values are compared without a tolerance."""
    slack = 0
    """The largest difference between the `keys` of two values that count as equal."""
    is_ordinary = False
    """True if compact values are machine numbers under + and *, so that BLAS applies to them."""
    safe_log2_range: tuple[float, float] | None = None
    """The base-2 logarithms of the least and greatest magnitudes that are safe in compact values.

    Products within these limits are computed correctly. It is None if no limits are known.
    """
    can_rescale = False
    """True if a power of two can be factored out of compact values and kept as an exponent."""
    may_cancel = False
    """True if values can differ in sign, so that a sum can be far smaller than its terms."""
    are_scores = False
    """True if inner values are float scores: the product adds them, and larger is better."""
    has_large_bonus = False
    """True if some score is so large that subtracting it would round away the small scores."""
    calls_convert = False
    """True if `encode` applies the semiring's `convert`. If not, `prepare_entries` does so."""
    _rebuilt_by: tuple[Any, ...] | None = None
    """The function and arguments that rebuild this arithmetic when it is unpickled."""

    def __init__(self, semiring: Semiring, dtype: Any = None) -> None:
        self.semiring = semiring
        self.dtype: np.dtype[Any] = dtype_of(semiring) if dtype is None else np.dtype(dtype)
        self.zero, self.one = (
            self.from_values([v]).reshape(()) for v in (semiring.zero, semiring.one)
        )
        self.is_canonical = self.divides = defines(semiring, "divide")
        self.is_field = self.divides and not defines(semiring, "common_factor")
        self.is_real = defines(semiring, "to_real") or defines(semiring, "to_log")
        self.has_zero_divisors = semiring.zero_divisors and not self.divides
        # By distributivity, 1 + 1 = 1 gives a + a = a for every a. The sum need not be selective.
        self.idempotent = bool(semiring.add(semiring.one, semiring.one) == semiring.one)
        self.add = self._elementwise("add")
        self.multiply = self._elementwise("multiply")
        self.divide = self._elementwise("divide")

    def _elementwise(self, member: str) -> Operation:
        """Return the semiring's binary operation of this name as a function of two arrays."""
        function = getattr(self.semiring, member)
        function = next((ufunc for own, ufunc in _UFUNCS if own is function), function)
        if isinstance(function, np.ufunc) and member != "divide":
            return function
        if self.dtype == object and not isinstance(function, np.ufunc | NoneType):
            function = np.frompyfunc(function, 2, 1)
        return self._reporting(member, function)

    def _reporting(
        self, member: str, function: Callable[..., Any], convert: bool = True
    ) -> Callable[..., Array]:
        """Wrap a plugin's function so that its errors become an `AomddError` that names the member.

        If `convert` is true, the result is cast to this arithmetic's dtype.
        """

        def operation(*arrays: Array) -> Array:
            try:
                return np.asarray(function(*arrays), self.dtype if convert else None)
            except FloatingPointError:
                raise
            except (TypeError, ValueError, ArithmeticError, LookupError, AttributeError) as error:
                message = f"{member} of the semiring {self.semiring.name!r} failed: {error!r}"
                raise AomddError(message) from error

        return operation

    def kernel_operations(self, seconds: float, weights: Array) -> ScalarOperations | None:
        """Return the sum and product for a kernel, or None if the pass should run on arrays.

        `seconds` estimates how long the pass takes without a kernel, which decides whether
        compiling is worth it. A sample of `weights` is used to test the compiled operations.
        """
        return self.scalar

    def execution(self) -> Execution:
        """Return how queries in this arithmetic run, and why."""
        if self.scalar is None:
            return Execution("objects", "the values are too large for floats to hold exactly")
        return Execution("kernels", "add and multiply are ordinary operations, which have kernels")

    def __reduce__(self) -> tuple[Any, ...]:
        # The subclasses that `choice` selects do not get here: it pickles them by their settings.
        assert self._rebuilt_by is not None
        return self._rebuilt_by

    # Values

    def full(self, shape: int | tuple[int, ...], value: Array) -> Array:
        """Return an array of this shape that is filled with one inner value."""
        values = np.empty(shape, self.dtype)
        values[...] = value
        return values

    def indicate(self, truths: Array) -> Array:
        """Return the semiring's one where `truths` is true, and its zero elsewhere."""
        return np.where(truths, self.one, self.zero)

    def is_zero(self, values: Array) -> Array:
        """Return a mask of the values that are exactly the semiring's zero."""
        return values == self.zero

    def is_one(self, values: Array) -> Array:
        """Return a mask of the values that are exactly the semiring's one.

        It may miss an extended float that equals one but is not stored as 1 * 2**0.
        """
        return values == self.one

    def equal(self, a: Array, b: Array) -> Array:
        """Return a mask of where `a` and `b` are equal up to rounding.

        Use this in place of ``==``, which tells two representations of the same value apart.
        """
        if self.exact:
            return np.asarray(a == b)
        a, b = np.broadcast_arrays(a, b)
        both = self.concatenate([a.ravel(), b.ravel()])
        arithmetic = self.for_values(both)
        x, y = np.split(arithmetic.keys(both[:, None]), 2)
        return (
            ((x <= y + arithmetic.slack) & (y <= x + arithmetic.slack)).all(axis=1).reshape(a.shape)
        )

    def is_strictly_better(self, a: Array, b: Array) -> Array:
        """Return a mask of where `a` is better than `b` by more than rounding.

        The sum must be selective. The better value is the one that the sum returns.
        """
        return ~self.equal(self.add(a, b), b)

    def worse_of(self, a: Array, b: Array) -> Array:
        """Return the worse of each pair under a selective sum, but zero only if both are zero."""
        return self.select(
            self.is_zero(a) | (self.is_strictly_better(a, b) & ~self.is_zero(b)), b, a
        )

    def select(self, flags: Array, chosen: Array, others: Array) -> Array:
        """Return ``np.where(flags, chosen, others)`` for values in either representation."""
        if chosen.dtype != others.dtype:
            chosen, others = self.to_extended(chosen), self.to_extended(others)
        return np.where(flags, chosen, others)

    def from_values(self, values: Sequence[Any]) -> Array:
        """Return the inner values for a sequence of the semiring's own values.

        Raise `ValueError` if one of them does not fit the dtype.
        """
        if defines(self.semiring, "to_inner"):
            values = list(map(self.semiring.to_inner, values))
        return objects(values) if self.dtype == object else checked_array(values, self.dtype)

    def encode(self, entries: Array) -> Array:
        """Return the inner values for a flat array of table entries.

        Raise `ValueError` for an entry that has no meaning in the semiring.
        """
        is_own = self.dtype == entries.dtype and self.dtype.kind in "fc"
        if is_own and not defines(self.semiring, "convert"):
            # The default `convert` multiplies by one, which can be done for the whole array.
            return self.multiply(self.full(len(entries), self.one), entries)
        return map_distinct(lambda some: self.from_values(converted(self.semiring, some)), entries)

    def decode(self, values: Array) -> list[Any]:
        """Return the values that the user sees, for a flat array of inner values."""
        if defines(self.semiring, "from_inner"):
            return list(map(self.semiring.from_inner, values.tolist()))
        return values.tolist()

    def are_valid(self, values: Array, normalised: bool) -> bool:
        """Return True if these values from a file could have been written by this arithmetic.

        `normalised` says that they are normalised weights, which may have a smaller range.
        """
        if self.dtype == bool:
            return bool((values.view(np.uint8) <= 1).all())
        return self.dtype == object or bool((values == values).all())

    def is_in_range(self, values: Array) -> Array:
        """Return a mask that is False where a value has overflowed or is NaN.

        Compiled code raises no errors, so its results have to be checked with this.
        """
        fine = np.ones(values.shape, bool)
        fields: Any = self.dtype.names or [...]
        for name in fields:
            if (part := values[name]).dtype.kind in "fc":
                fine &= np.isfinite(part) | (part == self.zero[name]) | (part == self.one[name])
        return fine

    def exact_values(self, values: Array) -> list[Any]:
        """Return plain Python values that are equal exactly when the user's values are equal."""
        return values.tolist()

    def encode_bound(self, bound: Any) -> Array:
        """Return a model's cost bound, which is written like an entry, as an array of one value."""
        if defines(self.semiring, "convert") and not self.calls_convert:
            bound = value_of(self.semiring, bound)
        return self.encode(objects([bound]))

    def tighter_bound(self, first: Any, second: Any) -> Any:
        """Return whichever of two cost bounds forbids more assignments."""
        is_better = self.is_strictly_better(self.encode_bound(second), self.encode_bound(first))[0]
        return second if is_better else first

    def apply_bound(self, values: Array, bound: Any) -> Array:
        """Return the values, with zero in place of those that are no better than the cost bound.

        `bound` is written like an entry. If it is None, the values are returned unchanged.
        """
        if bound is None:
            return values
        limit = self.encode_bound(bound)
        return self.select(self.is_strictly_better(values, limit), values, self.zero)

    def reals(self, values: Array) -> Array:
        """Return the real weights of inner values, as an object array. This needs `is_real`."""
        return objects(map(self.semiring.to_real, values.tolist()))

    def log10(self, values: Array, signed: bool = False) -> Array:
        """Return the base-10 logarithms of the values' real weights, as floats.

        A negative weight raises `AomddError`, unless `signed` is true, in which case its absolute
        value is used.
        """
        numbers = self.reals(values).tolist() if self.is_real else self.decode(values)
        if not self.is_real and not (
            self.semiring.one == 1 and all(isinstance(n, Real) for n in numbers)
        ):
            raise missing_member_error(self.semiring, "a logarithm", "to_real or to_log")
        numbers = list(map(abs, numbers)) if signed else numbers
        if not all(isinstance(number, Real) and not number < 0 for number in numbers):
            raise AomddError("a negative value has no logarithm")
        return np.array([log10_of(number) for number in numbers])

    def keys(self, rows: Array) -> Array:
        """Return a row of int64 keys for each row of a 2-D array of values.

        The compiler merges nodes by these keys: two rows count as equal if all their keys differ by
        at most `slack`. A value may take several keys, and keys are comparable only within one
        call.
        """
        return rows.astype(np.int64) if self.dtype.kind in "biu" else self._numbered(rows)

    def _numbered(self, values: Array) -> Array:
        """Return an int64 id for each value, such that equal values have the same id."""
        numbers: dict[Any, int] = {}
        try:
            ids = [numbers.setdefault(value, len(numbers)) for value in values.ravel().tolist()]
        except TypeError as error:
            message = f"values of the semiring {self.semiring.name!r} must be hashable"
            raise AomddError(f"{message}: {error}") from error
        return np.array(ids, np.int64).reshape(values.shape)

    # Normalisation

    def normalizers(self, rows: Array, zeros: Array) -> Array:
        """Return the constant by which each row is divided to normalise it.

        `rows` holds the weights of one meta-node in each row, and `zeros` is its `is_zero` mask. No
        row is all zero. By default the constant is the row's sum, as in Definition 9 of (Mateescu
        and Dechter 2007), or its first nonzero weight if the sum cancels.
        """
        if not self.is_field:
            return self._common_factors(rows, zeros)
        sums = fold(self.add, rows.T)
        cancelled = self.is_zero(sums)
        return np.where(cancelled, first_nonzero(rows, zeros), sums) if cancelled.any() else sums

    def _common_factors(self, rows: Array, zeros: Array) -> Array:
        """Return the greatest common divisor of each row, with the sign of its first weight.

        A divisor that ignored signs would give f and -f different nodes, and would leave a sign in
        the weights of a redundant node. The same holds for any other unit.
        """
        common_factor, first = self._elementwise("common_factor"), first_nonzero(rows, zeros)
        divisors, sizes = fold(common_factor, rows.T), common_factor(first, first)
        if rows.shape[1] == 1 or np.array_equal(sizes, first):
            return divisors
        return self.multiply(divisors, self.divide(first, sizes))

    def pivots(self, rows: Array, zeros: Array) -> Array:
        """Return divisors like `normalizers`, but such that equal weights all become one."""
        if self.idempotent or not self.is_field:
            return self.normalizers(rows, zeros)
        return first_nonzero(rows, zeros)

    def check_quotients(self, values: Array) -> None:
        """Raise `AomddError` if these quotients show that a divisor had no inverse."""

    def may_wrap(self, tables: Iterable[Array], sizes: Iterable[int]) -> bool:
        """Return True if a total could overflow this arithmetic's integer dtype.

        The total is that of the product of `tables`, over variables with these domain `sizes`.
        """
        return False

    def as_objects(self) -> Arithmetic:
        """Return this arithmetic on Python integers, for models whose totals `may_wrap`."""
        return self

    def for_entries(self, entries: Array) -> Arithmetic:
        """Return an arithmetic that suits all of these encoded entries.

        Raise `AomddError` if two of the entries are found not to commute under the product.
        """
        return self

    def with_checked_sums(self) -> Arithmetic:
        """Return this arithmetic with a sum that raises unless it returns one of its operands."""
        return self

    def uniform_weight(self, size: int) -> Array:
        """Return the normalised weight of each arc of a redundant node with `size` arcs.

        The result is an array of one value.
        """
        row = self.full((1, size), self.one)
        if not self.divides:
            return row[0, :1]
        return self.divide(row[0, :1], self.normalizers(row, np.zeros((1, size), bool)))

    def uniform_weights(self, sizes: Sequence[int] | Array) -> Array:
        """Return the `uniform_weight` for each of these sizes."""
        distinct, which = np.unique(sizes, return_inverse=True)
        return self.concatenate([self.uniform_weight(size) for size in distinct.tolist()])[which]

    # The compact and the extended representation

    @property
    def extended(self) -> Arithmetic:
        """The arithmetic of the extended representation, or this one if there is no other."""
        return self

    @property
    def compact(self) -> Arithmetic:
        """The arithmetic for values that are known to lie within `safe_log2_range`."""
        return self

    def for_values(self, values: Array) -> Arithmetic:
        """Return this arithmetic or its `extended` one, whichever has the dtype of the values."""
        return self if values.dtype == self.dtype else self.extended

    def to_extended(self, values: Array) -> Array:
        """Return values of either representation in the extended one."""
        return values

    def to_compact(self, values: Array) -> Array:
        """Return the values in the compact representation if they all fit, or else unchanged."""
        return values

    def run_in_range(self, compute: Callable[..., Result], *arrays: Array) -> Result:
        """Return ``compute(arithmetic, *arrays)`` for an arithmetic whose range is large enough.

        `compute` may be called twice: if it overflows or underflows in floats, it is repeated in
        extended floats. Where there is no such representation, overflow raises `AomddError`.
        """
        with np.errstate(over="raise", under="ignore", divide="ignore", invalid="ignore"):
            try:
                return compute(self, *arrays)
            except FloatingPointError as error:
                name = self.semiring.name
                raise AomddError(f"a value leaves the range of the semiring {name!r}") from error

    def times(self, a: Array, b: Array) -> Array:
        """Return the elementwise product, in extended values if the range requires it."""
        return self.run_in_range(lambda arithmetic, a, b: arithmetic.multiply(a, b), a, b)

    def quotient(self, a: Array, b: Array) -> Array:
        """Return the elementwise quotient, in extended values if the range requires it."""
        return self.run_in_range(lambda arithmetic, a, b: arithmetic.divide(a, b), a, b)

    def product(self, values: Array) -> Array:
        """Return the product along the first axis, in extended values if the range requires it."""
        return self.run_in_range(lambda arithmetic, array: fold(arithmetic.multiply, array), values)

    def sum(self, values: Array) -> Array:
        """Return the sum along the first axis, in extended values if the range requires it."""
        return self.run_in_range(lambda arithmetic, array: fold(arithmetic.add, array), values)

    def plus(self, a: Array, b: Array) -> Array:
        """Return the elementwise sum, in extended values if the range requires it."""
        return self.run_in_range(lambda arithmetic, a, b: arithmetic.add(a, b), a, b)

    def sums_by_target(self, values: Array, targets: Array, count: int) -> Array:
        """Return `count` sums, of which sum t adds up the values whose target is t.

        This is a scatter-add. Target 0 stands for the terminal 0, so its sum is always zero.
        """
        if isinstance(self.add, np.ufunc):
            sums = self.full(count, self.zero)
            self.add.at(sums, targets, values)
            sums[:1] = self.zero
            return sums
        # Without `ufunc.at`, sort by target and add neighbours in pairs until one of each is left.
        order = np.argsort(targets, kind="stable")
        order = order[np.count_nonzero(targets == 0) :]
        values, targets = values[order], targets[order]
        while len(targets):
            rank = np.arange(len(targets)) - np.searchsorted(targets, targets)
            odd = (rank & 1).astype(bool)
            if not odd.any():
                break
            second = odd.nonzero()[0]
            added = self.add(values[second - 1], values[second])
            values = values if added.dtype == values.dtype else self.to_extended(values)
            values[second - 1] = added
            values, targets = values[~odd], targets[~odd]
        arithmetic = self.for_values(values)
        sums = arithmetic.full(count, arithmetic.zero)
        sums[targets] = values
        return sums

    def concatenate(self, parts: Sequence[Array]) -> Array:
        """Concatenate arrays of values. If any of them is extended, so is the result."""
        if any(part.dtype != self.dtype for part in parts):
            parts = [self.to_extended(part) for part in parts]
        return np.concatenate(parts) if parts else np.empty(0, self.dtype)

    @cached_property
    def bytes_per_value(self) -> int:
        """The memory that a value takes. A Python object is counted as a small fraction."""
        return 128 if self.dtype == object else self.dtype.itemsize

    # Other representations of the same semiring

    def with_sum(self, add: Operation, is_selective: bool = True) -> Arithmetic:
        """Return an arithmetic with the same values and product, but with another sum.

        `is_selective` says whether `add` returns one of its operands. The result has no operations
        for kernels, so passes in it run on arrays, a level at a time.
        """
        other = object.__new__(type(self))
        vars(other).update(vars(self), add=add, scalar=None, fuser=None, idempotent=is_selective)
        vars(other).pop("compact", None)
        other.is_ordinary, other.safe_log2_range = False, None
        other.are_scores = self.are_scores and not is_selective  # the sum may select the smaller
        other._rebuilt_by = Arithmetic.with_sum, (self, add, is_selective)
        return other

    def for_diagram(self, tables: Iterable[Array]) -> Arithmetic:
        """Return an arithmetic that can `adopt` these tables and normalise their product.

        It differs from this one only for rounded costs, whose small values normalisation could
        otherwise round away.
        """
        return self

    def with_root(self, root: Array) -> Arithmetic:
        """Return this arithmetic, ready to `join` another for a circuit with this root weight."""
        return self

    def join(self, other: Arithmetic) -> Arithmetic:
        """Return an arithmetic that can hold the values of both arithmetics, and their products.

        Both must belong to the same semiring. Use `adopt` to convert their values to the result.
        """
        return self

    def represents_like(self, other: Arithmetic) -> bool:
        """Return True if the other's inner values mean the same here, and so need no `adopt`."""
        return type(self) is type(other)

    def adopt(self, values: Array, source: Arithmetic) -> Array:
        """Convert inner values of `source`, from which this arithmetic was derived, to this one."""
        return values

    def settings(self) -> dict[str, Any]:
        """Return the JSON data from which `restore_arithmetic` rebuilds this arithmetic."""
        return {}

    def with_settings(self, settings: dict[str, Any]) -> Arithmetic:
        """Return the arithmetic for this semiring that the given `settings` describe."""
        return self


def first_nonzero(rows: Array, zeros: Array) -> Array:
    """Return the first nonzero value of each row, given the mask of the values that are zero."""
    return rows[np.arange(len(rows)), zeros.argmin(axis=1)]


def converted(semiring: Semiring, entries: Array) -> list[Any]:
    """Return the semiring's own values for a flat array of table entries."""
    return [value_of(semiring, entry) for entry in entries.tolist()]


def map_distinct(convert: Callable[[Array], Array], entries: Array) -> Array:
    """Return ``convert(entries)``, but pass each distinct entry of a large array only once.

    This saves time because tables repeat their entries, and a plugin converts them one by one.
    """
    if entries.dtype == object or len(entries) < _WORTH_SORTING:
        return convert(entries)
    # Comparing the bits tells -0.0 from 0.0, as a plugin may.
    size = entries.dtype.itemsize
    bits = np.ascontiguousarray(entries).view(f"u{size}" if size in (1, 2, 4, 8) else f"V{size}")
    distinct, which = np.unique(bits, return_inverse=True)
    return convert(distinct.view(entries.dtype))[which]


def checked_array(values: Sequence[Any], dtype: np.dtype[Any]) -> Array:
    """Return the values as an array of this dtype, or raise `ValueError` if one does not fit.

    Floats may be rounded, but they must not overflow, or underflow to zero.
    """
    names = dtype.names
    if names:
        if any(len(value) != len(names) for value in values):
            raise ValueError(f"a value needs {len(names)} parts")
        array = np.empty(len(values), dtype)
        for place, name in enumerate(names):
            array[name] = checked_array([value[place] for value in values], dtype[name])
        return array
    given = objects(v.item() if isinstance(v, np.generic | np.ndarray) else v for v in values)
    with np.errstate(all="ignore"):
        array = given.astype(dtype)
    if dtype.kind in "fc":
        fits = ((array == 0) == (given == 0)) & (np.isinf(array) <= (np.abs(given) == math.inf))
    else:
        fits = array.astype(object) == given
    if not np.all(fits):
        raise ValueError(f"it does not fit the dtype {dtype}")
    return array
