"""The arithmetic for any semiring, which works through the members that the semiring defines."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import cached_property
from itertools import pairwise
from numbers import Complex, Integral, Rational, Real
from typing import Any

import numpy as np

from aomdd.arithmetic import commutativity, properties, recording
from aomdd.arithmetic.base import Arithmetic, first_nonzero
from aomdd.arithmetic.dtype_advice import advising
from aomdd.arithmetic.elementwise import Elementwise, as_operand
from aomdd.arithmetic.fusing import Execution, Fuser
from aomdd.arithmetic.memoising import OperationMemo
from aomdd.arithmetic.rounding import (
    FloatParts,
    additive_keys,
    is_rounded,
    leaf_columns,
    leaves,
    spaced_keys,
)
from aomdd.arithmetic.scalar import ScalarOperations
from aomdd.arithmetic.underflow import noticing_underflow
from aomdd.semirings.base import Semiring, defines, value_of
from aomdd.support.arrays import Array, Operation, fold, objects
from aomdd.support.errors import AomddError

_SMALLEST_TRUSTED_REAL = 1e-300
_MOST_PROBES = 12
_ENTRIES_AT_A_TIME = 1024
_ORDINARY_SHARE = 1e-2
_NUMBERS = Real | Decimal
_ROUNDED = complex | _NUMBERS
_SAVED = ("rounded", "opaque", "unit")


class General(Arithmetic):
    """An arithmetic on the semiring's own values, in its dtype or else as Python objects.

    A value may be a tuple or a dataclass, whose atoms are its *leaves*. The settings are:

    - `rounded`: the indices of the leaves that hold floats.
    - `opaque`: the semiring was seen to round, but in values whose floats cannot be reached.
    - `unit`: the magnitude of the entries' minor parts, such as derivatives, relative to the
      entries' sizes (see `FloatParts`). It is at most 1, and 0 if there are none.
    - `in_objects`: the semiring's dtype is too small for the model, so Python objects are used.
    - `checks_sums`: every sum is checked to be selective.
    """

    calls_convert = True

    def __init__(
        self,
        semiring: Semiring,
        rounded: Iterable[int] = (),
        opaque: bool = False,
        unit: float = 1.0,
        in_objects: bool = False,
        checks_sums: bool = False,
    ) -> None:
        self._memo = OperationMemo()
        super().__init__(semiring, object if in_objects else None)
        self.in_objects, self.checks_sums = in_objects, checks_sums
        if self.dtype != object:
            kinds = recording.parts_of(self.dtype)
            rounded = [place for place, kind in enumerate(kinds) if kind.kind in "fc"]
        self.rounded, self.opaque, self.unit = tuple(sorted(rounded)), opaque, unit
        self._has_coordinates = defines(semiring, "coordinates")
        self.exact = not (self.rounded or self._has_coordinates)
        self.is_canonical = self.divides and (self._has_coordinates or not opaque)
        self.slack = 0 if self.exact else int(self._tolerance() * 2**52)
        self._roles = FloatParts(
            *(self._float_leaves(value) for value in (semiring.zero, semiring.one))
        )
        self.sizes = [self.rounded[index] for index in self._roles.sizes]
        """The indices of the leaves whose floats can underflow."""
        # A sample of the model's entries, with which those of a joined model must commute.
        self._entries = np.empty(0, self.dtype)
        self.fuser = Fuser(self)
        if self.dtype.kind in "fc" and self._is_ordinary_product:
            limits = np.finfo(self.dtype)
            self.is_ordinary = self.may_cancel = True
            self.safe_log2_range = limits.minexp + 2, limits.maxexp - 2
        if self.rounded:
            self.multiply = noticing_underflow(self, self.multiply, self._size_parts, "product")
            self.divide = noticing_underflow(self, self.divide, self._size_parts, "quotient")
        if semiring.dtype is None and self.rounded == tuple(range(len([*leaves(semiring.one)]))):
            self.multiply = advising(semiring, self.multiply)
        if checks_sums:
            self.add = self._checking_selective(self.add)

    def _tolerance(self) -> float:
        """Return the semiring's tolerance, raised to what the precision of its dtype allows."""
        kinds = recording.parts_of(self.dtype)
        least = [32 * float(np.finfo(kind).eps) for kind in kinds if kind.kind in "fc"]
        return max([self.semiring.tolerance, *least])

    def _elementwise(self, member: str) -> Operation:
        function = getattr(self.semiring, member)
        is_exact = isinstance(function, np.ufunc) and (
            self.dtype.kind in "fcb" or function.__name__ in recording.NEVER_OVERFLOW
        )
        if self.dtype == object or is_exact:
            operation = super()._elementwise(member)
            return self._memo.memoised(operation) if self._runs_python(member) else operation
        return self._reporting(member, Elementwise(self.semiring, member, self.dtype))

    def _runs_python(self, member: str) -> bool:
        """Return True if an operation runs Python code for each pair, and so is worth a memo."""
        function = getattr(self.semiring, member)
        if self.dtype != object or function is None:
            return False
        return not inspect.isbuiltin(function) or self._has_python_values

    @cached_property
    def _has_python_values(self) -> bool:
        """False if the semiring's one is a number whose operators are machine code."""
        one = self.one.item()
        return not isinstance(one, Complex) or inspect.isfunction(type(one).__mul__)

    def _by_object(self, function: Callable[[Array], Array], values: Array) -> Array:
        """Return an elementwise function of values. A repeated Python object is passed once."""
        if values.dtype == object and self._has_python_values:
            return self._memo.by_object(function, values)
        return function(values)

    def is_zero(self, values: Array) -> Array:
        return self._by_object(super().is_zero, values)

    def _numbered(self, values: Array) -> Array:
        return self._by_object(super()._numbered, values)

    def _checking_selective(self, add: Operation) -> Operation:
        """Wrap the sum so that it raises `AomddError` unless it returns one of its operands."""

        def operation(a: Array, b: Array) -> Array:
            sums = add(a, b)
            if not ((sums == a) | (sums == b)).all():
                raise AomddError(
                    "a bound needs a semiring whose sum is selective, but add of "
                    f"{self.semiring.name!r} gives a value that is neither of its arguments"
                )
            return sums

        return operation

    def with_checked_sums(self) -> General:
        is_proved = self.dtype != object and properties.ufunc_name(
            self.semiring, "add", self.dtype
        ) in ("maximum", "minimum")
        return self if is_proved or self.dtype == bool else self._changed(checks_sums=True)

    def is_in_range(self, values: Array) -> Array:
        fine = super().is_in_range(values)
        return fine & self.fuser.is_unpoisoned(values) if self.fuser else fine

    def kernel_operations(self, seconds: float, weights: Array) -> ScalarOperations | None:
        return self.fuser.operations(seconds, weights) if self.fuser else None

    def execution(self) -> Execution:
        return self.fuser.execution

    # Rounding

    def _float_leaves(self, value: Any) -> list[Any]:
        """Return the value's parts at the positions in `rounded`, as floats or complex numbers."""
        found = list(leaves(value))
        floats = [found[place] if place < len(found) else 0.0 for place in self.rounded]
        return [leaf if isinstance(leaf, complex) else _as_float(leaf) for leaf in floats]

    def _floats(self, values: Array) -> list[Array]:
        """Return an array for each `rounded` leaf, in the values' shape and in double precision."""
        if self.dtype != object:
            names = self.dtype.names
            parts = [values[names[place]] if names else values for place in self.rounded]
            return [part.astype(np.result_type(part, np.float64), copy=False) for part in parts]
        return self._split(values, with_exact_part=False)

    def _split(self, values: Array, with_exact_part: bool) -> list[Array]:
        """Return the `_floats` of Python objects and, if asked for, ids of their other leaves."""
        (distinct,), places = self._memo.distinct(values.ravel())
        columns = leaf_columns(distinct.tolist())
        parts = [
            _as_floats(*columns[place]) if place < len(columns) else np.zeros(len(distinct))
            for place in self.rounded
        ]
        if with_exact_part:
            exact = [
                [None if isinstance(leaf, _ROUNDED) else leaf for leaf in column]
                if place in self.rounded
                else column
                for place, (column, kinds) in enumerate(columns)
                if place not in self.rounded or not all(issubclass(k, _ROUNDED) for k in kinds)
            ]
            if exact:
                parts.append(Arithmetic._numbered(self, objects(zip(*exact))))
        return [part[places].reshape(values.shape) for part in parts]

    def _size_parts(self, values: Array) -> list[Array]:
        """Return those arrays of `_floats` that are sizes, in the sense of `FloatParts`."""
        parts = self._floats(values)
        return [parts[index] for index in self._roles.sizes]

    def _exact_part(self, value: Any) -> tuple[Any, ...]:
        """Return the leaves of one value, with None in place of the numbers that are rounded."""
        return tuple(
            None if place in self.rounded and isinstance(leaf, _ROUNDED) else leaf
            for place, leaf in enumerate(leaves(value))
        )

    def with_unit_for(self, entries: Sequence[Array]) -> General:
        """Return this arithmetic with the `unit` that these entries have.

        This keeps tiny derivatives from being mistaken for rounding errors.
        """
        one = self.full(1, self.one)
        if not (self.rounded and self._roles.relative_minor_parts(self._floats(one))):
            return self
        largest = 0.0
        for part in entries:
            for start in range(0, len(part), _ENTRIES_AT_A_TIME):
                values = self.encode(part[start : start + _ENTRIES_AT_A_TIME])
                shares = self._roles.relative_minor_parts(self._floats(values))
                largest = max([largest, *(float(np.abs(share).max()) for share in shares)])
                if largest > _ORDINARY_SHARE:
                    return self
        return self._changed(unit=largest)

    def for_entries(self, entries: Array) -> General:
        chosen, numbers = self, [self.dtype]
        if self.dtype == object:
            values = entries.tolist()
            kinds = set(map(type, values))
            if self.semiring.tolerance and not all(issubclass(k, Rational) for k in kinds):
                rounded = {*self.rounded, *_rounded_places(values)}
                chosen = (
                    self if len(rounded) == len(self.rounded) else self._changed(rounded=rounded)
                )
            # For other objects, such as matrices, even a * b can depend on the order.
            are_numbers = all(issubclass(kind, Complex | Decimal) for kind in kinds)
            numbers = list(map(_dtype_like, kinds)) if are_numbers else [self.dtype]
        if not all(properties.multiplies_symmetrically(self.semiring, d) for d in set(numbers)):
            chosen._entries = commutativity.check_entries(chosen, entries)
        return chosen

    def exact_values(self, values: Array) -> list[Any]:
        found = values.tolist()
        if (
            self.dtype == object
            and self.semiring.tolerance
            and self.exact
            and _rounded_places(found)
        ):
            raise AomddError(f"the semiring {self.semiring.name!r} rounds: its values hold floats")
        return found

    def keys(self, rows: Array) -> Array:
        if self.exact or not rows.size:
            return super().keys(rows)
        if self.dtype == object and not self._has_coordinates:
            parts, count = self._split(rows, with_exact_part=True), len(self.rounded)
            keys = self._roles.keys(parts[:count], self.unit or 1.0)
            keys += [part for ids in parts[count:] for part in spaced_keys(ids, self.slack)]
            return np.concatenate(keys, axis=1)
        keys = self._rounded_keys(rows)
        if self._has_exact_part:
            ids = self._numbered(objects(map(self._exact_part, rows.ravel().tolist())))
            keys += spaced_keys(ids.reshape(rows.shape), self.slack)
        return np.concatenate(keys, axis=1)

    def location(self, value: Array) -> tuple[Any, list[int]]:
        """Return the part of an array's one value that is not rounded, and the keys of the rest.

        Unlike the result of `keys`, this can be compared between calls.
        """
        exact = self._exact_part(value.item()) if self._has_exact_part else None
        with np.errstate(all="ignore"):  # a value that has underflowed was reported already
            return exact, [key.item() for key in self._rounded_keys(value[None])]

    @property
    def _has_exact_part(self) -> bool:
        """Whether values may have leaves that `_rounded_keys` leaves out."""
        has_more_leaves = len(self.dtype.names or ()) > len(self.rounded) or self.dtype == object
        return has_more_leaves and not self._has_coordinates

    def _rounded_keys(self, rows: Array) -> list[Array]:
        """Return arrays of keys, in the shape of `rows`, for the values' floats or coordinates."""
        if not self._has_coordinates:
            return self._roles.keys(self._floats(rows), self.unit or 1.0)
        with np.errstate(all="ignore"):
            places = self._apply_member("coordinates", rows, several=True).astype(float)
        zeros = self.is_zero(rows)
        return [additive_keys(np.where(zeros, -np.inf, axis), 1.0) for axis in places]

    # Normalisation

    @cached_property
    def _is_ordinary_product(self) -> bool:
        """True if values are plain inexact numbers, and the recorded operations are + and *."""
        if self.rounded != (0,) or isinstance(self.semiring.one, tuple) or self.semiring.one != 1:
            return False
        kinds = [recording.DOUBLE, np.dtype(complex)] if self.dtype == object else [self.dtype]
        return all(properties.is_ordinary(self.semiring, kind) for kind in kinds)

    def normalizers(self, rows: Array, zeros: Array) -> Array:
        if defines(self.semiring, "normalizer"):
            return self._plugin_normalizers(rows)
        if self.idempotent or not (self.is_field and self.rounded):
            return super().normalizers(rows, zeros)
        first = first_nonzero(rows, zeros)
        if self._is_ordinary_product:  # the sum of the magnitudes cannot cancel
            return first / np.abs(first) * np.abs(rows).sum(axis=1)
        sums = fold(self.add, rows.T)
        risky = self.is_zero(sums) | self._roles.may_cancel(self._floats(rows), self._floats(sums))
        return np.where(risky, first, sums)

    def pivots(self, rows: Array, zeros: Array) -> Array:
        if self.is_field and not defines(self.semiring, "normalizer"):
            return super().pivots(rows, zeros)
        # A plugin's normaliser of equal weights may be a multiple of them, as their sum is.
        return self.multiply(self.normalizers(rows, zeros), self.uniform_weight(rows.shape[1]))

    def _plugin_normalizers(self, rows: Array) -> Array:
        """Return the semiring's own `normalizer` of each row. Raise `AomddError` if one is zero."""

        def call(rows: Array) -> Array:
            if self.dtype.kind in "fc":
                with suppress(TypeError, ValueError):  # the plugin may not accept arrays
                    found = self.semiring.normalizer(list(as_operand(rows.T)))
                    return np.array(np.broadcast_to(found, len(rows)))
            try:
                return self.from_values(list(map(self.semiring.normalizer, rows.tolist())))
            except (TypeError, AttributeError):
                if self.dtype.kind not in "biu":
                    raise
            return np.array(np.broadcast_to(self.semiring.normalizer(list(rows.T)), len(rows)))

        divisors = self._reporting("normalizer", call)(rows)
        if self.is_zero(divisors).any():
            raise AomddError(f"normalizer of the semiring {self.semiring.name!r} gave zero")
        return divisors

    def check_quotients(self, values: Array) -> None:
        if self.dtype != object and self.rounded and not super().is_in_range(values).all():
            raise AomddError(
                f"divide of the semiring {self.semiring.name!r} gives NaN or infinity for a "
                "divisor that is not its zero; define normalizer to choose divisors that it can "
                "undo or, if that is the total, ask for derivatives instead of marginals"
            )

    def may_wrap(self, tables: Iterable[Array], sizes: Iterable[int]) -> bool:
        if self.dtype.kind not in "iu" or not properties.is_ordinary(self.semiring, self.dtype):
            return False
        largest = [np.abs(table.astype(float)).max(initial=1) for table in tables]
        return sum(map(math.log2, [*largest, *sizes])) >= math.log2(np.iinfo(self.dtype).max)

    def as_objects(self) -> General:
        return self._changed(in_objects=True)

    # Values as weights

    def _apply_member(self, member: str, values: Array, several: bool = False) -> Array:
        """Apply a unary member of the semiring to all values, in one call if it accepts arrays.

        With `several`, the member returns a sequence of floats, which become the first axis.
        """
        function = getattr(self.semiring, member)
        # Only floats are passed as arrays, because an integer overflow would go unnoticed.
        if values.size and all(kind.kind in "fc" for kind in recording.parts_of(self.dtype)):
            with suppress(Exception):
                names, operand = self.dtype.names, as_operand(values)
                found = function(tuple(operand[name] for name in names) if names else operand)
                found = np.array(
                    [np.broadcast_to(part, values.shape) for part in found] if several else found
                )
                if found.shape[several:] == values.shape and found.dtype.kind in "fiub":
                    return found

        def one_by_one(values: Array) -> Array:
            flat = values.ravel().tolist()
            if not several:
                return objects(map(function, flat)).reshape(values.shape)
            zeros = self.is_zero(values).ravel().tolist()
            rows = [
                tuple(function(self.semiring.one if zero else v)) for v, zero in zip(flat, zeros)
            ]
            return np.array(rows, float).T.reshape(-1, *values.shape)

        return self._reporting(member, one_by_one, convert=False)(values)

    def reals(self, values: Array) -> Array:
        if not defines(self.semiring, "to_real"):
            return np.exp(self._logarithms(values)).astype(object)
        out_of_range = AomddError(
            f"a value of the semiring {self.semiring.name!r} is beyond the range of its to_real; "
            "define to_log"
        )
        try:
            with np.errstate(all="ignore"):
                found = self._apply_member("to_real", values).astype(object)
        except AomddError as error:
            raise out_of_range if isinstance(error.__cause__, OverflowError) else error from None
        if not self.exact:
            sizes = np.abs(found)
            # With divide, no value but zero can have the weight zero.
            tiny = sizes == 0 if self._is_ordinary_product else sizes < _SMALLEST_TRUSTED_REAL
            lost = tiny & ~self.is_zero(values)
            if (sizes == math.inf).any() or (lost.any() and self.is_field):
                raise out_of_range
        return found

    def _logarithms(self, values: Array) -> Array:
        """Return the semiring's `to_log` of each value, and minus infinity for zero."""
        logarithms, live = np.full(values.shape, -math.inf), ~self.is_zero(values)
        with np.errstate(divide="ignore"):
            logarithms[live] = self._apply_member("to_log", values[live])
        return logarithms

    def log10(self, values: Array, signed: bool = False) -> Array:
        if defines(self.semiring, "to_log"):
            return self._logarithms(values) / math.log(10)
        return super().log10(values, signed)

    # Other representations of the same semiring

    def join(self, other: Arithmetic) -> Arithmetic:
        assert isinstance(other, General)
        flags = ("opaque", "in_objects", "checks_sums")
        joined = self._changed(
            rounded={*self.rounded, *other.rounded},
            unit=max(self.unit, other.unit),
            **{flag: getattr(self, flag) or getattr(other, flag) for flag in flags},
        )
        ours, theirs = (joined.adopt(each._entries, each) for each in (self, other))
        if len(ours) and len(theirs):
            commutativity.check_pairs(joined, ours.repeat(len(theirs)), np.tile(theirs, len(ours)))
        if not len(ours) and len(theirs):
            joined = other if other.settings() == joined.settings() else joined
        return joined

    def represents_like(self, other: Arithmetic) -> bool:
        return isinstance(other, General) and all(
            getattr(self, name) == getattr(other, name)
            for name in ("rounded", "opaque", "in_objects", "checks_sums")
        )

    def adopt(self, values: Array, source: Arithmetic) -> Array:
        return values.astype(self.dtype, copy=False)

    def _changed(self, **changes: Any) -> General:
        """Return an arithmetic with these settings changed, or this one if they are the same."""
        settings = self.settings() | changes
        settings["rounded"] = tuple(sorted(settings["rounded"]))
        if {name: v for name, v in settings.items() if v or name in _SAVED} == self.settings():
            return self
        changed = self.with_settings(settings)
        changed._entries = changed.adopt(self._entries, self)
        return changed

    def settings(self) -> dict[str, Any]:
        names = [*_SAVED, *(flag for flag in ("in_objects", "checks_sums") if getattr(self, flag))]
        return {name: getattr(self, name) for name in names}

    def with_settings(self, settings: dict[str, Any]) -> General:
        rounded, unit = map(int, settings["rounded"]), float(settings.get("unit", 1.0))
        flags = (bool(settings.get(flag)) for flag in ("in_objects", "checks_sums"))
        return General(self.semiring, rounded, bool(settings["opaque"]), unit, *flags)


def general_for(semiring: Semiring, values: Sequence[Any]) -> General:
    """Return the general arithmetic for a semiring, given examples of the values it will hold.

    The examples can only show that the semiring rounds. If they do not, values are compared
    exactly, which may leave nodes unmerged but changes no value. `for_entries` and `exact_values`
    later look for floats in all values.
    """
    if semiring.dtype is not None or not semiring.tolerance:
        return General(semiring)
    seen, opaque = [semiring.zero, semiring.one, *values], False
    if defines(semiring, "divide") and not defines(semiring, "common_factor"):
        for a, b in list(pairwise([*values, semiring.one]))[:_MOST_PROBES]:
            with suppress(Exception):  # a broken operation is reported where it is used
                if (total := semiring.add(a, b)) != semiring.zero:
                    seen.append(share := semiring.divide(a, total))
                    opaque |= _rounds(semiring, a, share, total)
    rounded = _rounded_places(seen)
    return General(semiring, rounded, opaque and not rounded)


def _rounded_places(values: Iterable[Any]) -> set[int]:
    """Return the indices of the leaves at which some value holds an inexact number."""
    return {place for v in values for place, leaf in enumerate(leaves(v)) if is_rounded(leaf)}


def _dtype_like(kind: type) -> np.dtype[Any]:
    """Return the dtype in which to record operations on Python numbers of this type."""
    if issubclass(kind, Integral):
        return recording.INTEGER
    return recording.DOUBLE if issubclass(kind, _NUMBERS) else np.dtype(complex)


def _rounds(semiring: Semiring, a: Any, share: Any, total: Any) -> bool:
    """Return True if a semiring law fails, as it does in floats, for ``share = a / total``."""
    add, multiply = semiring.add, semiring.multiply
    return bool(
        multiply(share, total) != a
        or multiply(share, add(a, total)) != add(multiply(share, a), a)
        or multiply(multiply(share, a), total) != multiply(a, a)
    )


def example_values(semiring: Semiring, entries: Sequence[Array]) -> list[Any]:
    """Return the semiring's values for a sample of the entries that has each type of entry."""
    chosen: dict[Any, Any] = {}
    for part in entries:
        if part.dtype == object:
            chosen.update((tuple(map(type, leaves(entry))), entry) for entry in part.tolist())
        elif part.dtype.kind == "f":
            chosen.update((entry, entry) for entry in part[part != np.floor(part)][:2].tolist())
        chosen.update(enumerate(part[:: max(len(part) // _MOST_PROBES, 1)].tolist(), len(chosen)))
    return [value_of(semiring, entry) for entry in chosen.values()]


def _as_floats(column: list[Any], kinds: set[type]) -> Array:
    """Return a column of leaves, which have these types, as floats or complex numbers."""
    if kinds <= {float, int, bool}:
        return np.fromiter(column, np.float64, len(column))
    return np.array([leaf if isinstance(leaf, complex) else _as_float(leaf) for leaf in column])


def _as_float(leaf: Any) -> float:
    """Return a number as a float, and 0.0 for any other leaf, which `_exact_part` compares."""
    return float(leaf) if isinstance(leaf, _NUMBERS) else 0.0
