"""Compare values that hold floats, and detect sums that cancel too much to be divided by.

Values are compared through integer keys, which are close when the values are. The keys build on the
fact that the bits of nonnegative floats, read as integers, count units in the last place.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from itertools import chain, zip_longest
from numbers import Number
from operator import attrgetter
from typing import Any

import numpy as np

from aomdd.support.arrays import Array

_CANCELLED = 1e-3
_PLAIN_TYPES = frozenset([bool, int, float, complex, Fraction, str])
MISSING = object()


def spaced_keys(ids: Array, slack: int) -> list[Array]:
    """Return arrays of keys for integer ids, in which different ids differ by more than `slack`."""
    shift = min(slack.bit_length() + 1, 58)
    bits = 62 - shift
    starts = range(0, max(int(ids.max()).bit_length(), 1), bits)
    return [(ids >> start & ((1 << bits) - 1)) << shift for start in starts]


def additive_keys(values: Array, unit: float) -> Array:
    """Return int64 keys for logarithms or costs.

    Differences of keys measure absolute error for magnitudes below `unit`, and relative error
    above.
    """
    magnitudes = (np.abs(values) + unit).view(np.int64) - np.float64(unit).view(np.int64)
    return np.where(values < 0, -magnitudes, magnitudes)


def leaves(value: Any) -> Iterator[Any]:
    """Yield the numbers and other atoms in a value, looking into tuples and dataclasses."""
    if getters := _field_getters(type(value)):
        value = tuple(get(value) for get in getters)
    if not isinstance(value, tuple):
        yield value.item() if isinstance(value, np.generic) else value
        return
    for part in value:
        if type(part) in _PLAIN_TYPES:
            yield part
        else:
            yield from leaves(part)


def _getters_of(kind: type) -> list[Callable[[Any], Any]]:
    """Return a function that reads each field of a dataclass, or none for any other type."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    return [attrgetter(field.name) for field in fields]


_field_getters: Callable[[type], list[Callable[[Any], Any]]] = lru_cache(256)(_getters_of)


def leaf_columns(values: list[Any]) -> list[tuple[list[Any], set[type]]]:
    """Return for each place among the `leaves` that leaf of every value, and the types there.

    A value with fewer leaves than others has `MISSING` in the last places. This takes little Python
    for each value if all of them have one structure.
    """
    if (columns := _uniform_columns(values)) is not None:
        return columns
    ragged = zip_longest(*map(leaves, values), fillvalue=MISSING)
    return [(list(column), set(map(type, column))) for column in ragged]


def _uniform_columns(values: list[Any]) -> list[tuple[list[Any], set[type]]] | None:
    """Return the `leaf_columns`, or None unless all values have the same structure."""
    kinds = set(map(type, values))
    if not any(issubclass(kind, tuple | np.generic) or _field_getters(kind) for kind in kinds):
        return [(values, kinds)]
    if all(issubclass(kind, tuple) for kind in kinds) and len(set(map(len, values))) == 1:
        flat, length = list(chain.from_iterable(values)), len(values[0])
        members = [flat[place::length] for place in range(length)]
    elif len(kinds) == 1 and (getters := _field_getters(type(values[0]))):
        members = [list(map(get, values)) for get in getters]
    else:
        return None
    parts = list(map(_uniform_columns, members))
    return None if None in parts else [column for part in parts for column in part or ()]


def is_rounded(leaf: Any) -> bool:
    """Return True if the leaf is a float, a complex number or a Decimal, and is not infinite."""
    return isinstance(leaf, float | complex | Decimal) and abs(leaf) != math.inf


def nearly_equal(a: Any, b: Any, tolerance: float, floor: float = 0.0) -> bool:
    """Return True if two values of any type differ only by rounding in their floats.

    The tolerance is relative to the largest finite float in either value, or to `floor`.
    """
    if a == b:
        return True
    left, right = list(atoms(a)), list(atoms(b))
    rounded = [float(abs(atom)) for atom in (*left, *right) if is_rounded(atom)]
    slack = tolerance * max([floor, *rounded])
    return (
        bool(rounded)
        and len(left) == len(right)
        and all(
            x == y
            or (
                (is_rounded(x) or is_rounded(y))
                and isinstance(x, Number)
                and isinstance(y, Number)
                and abs(complex(x) - complex(y)) <= slack  # type: ignore[call-overload]
            )
            for x, y in zip(left, right)
        )
    )


def atoms(value: Any, depth: int = 8) -> Iterator[Any]:
    """Yield atoms like `leaves`, but also look into collections and the attributes of objects."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, dict | set | frozenset):
        value = sorted(value.items() if isinstance(value, dict) else value, key=repr)
    if isinstance(value, tuple | list):
        for part in value:
            yield from atoms(part, depth)
    elif depth and not isinstance(value, Number | type) and (state := _state_of(value)):
        yield from atoms(state, depth - 1)
    else:
        yield value


def _state_of(value: Any) -> Any:
    """Return an object's attributes as pickle sees them, or None."""
    with suppress(TypeError):
        return object.__getstate__(value)
    return None


def _halves(part: Array) -> tuple[Array, ...]:
    """Return the real and imaginary parts of a complex array, or just the real array."""
    return (part.real, part.imag) if part.dtype.kind == "c" else (part,)


class FloatParts:
    """The roles of the floats in a value, as inferred from the semiring's zero and one.

    - A *size*, such as a probability, is nonzero in the one. It is compared relatively.
    - An *additive* part, such as a logarithm or a cost, is infinite in the zero. It is compared
      absolutely. If a value has no size, all its parts are additive.
    - Any other is a *minor* part, such as a derivative. It is compared relative to the sizes.

    The methods take values as a sequence of arrays, with one array for each float part.
    """

    def __init__(self, zero: Sequence[Any], one: Sequence[Any]) -> None:
        infinite = [abs(part) == math.inf for part in zero]
        self.sizes = [index for index, part in enumerate(one) if part != 0 and not infinite[index]]
        self._additive = [flag or not self.sizes for flag in infinite]

    def keys(self, parts: Sequence[Array], unit: float) -> list[Array]:
        """Return arrays of int64 keys for the values.

        `unit` is about the largest relative minor part, and so sets the rounding error of those.
        """
        keys = []
        for index, part in enumerate(parts):
            if index in self.sizes:
                size = np.abs(part) if part.dtype.kind == "c" else part
                keys.append((size + 0.0).view(np.int64))  # adding turns -0.0 into 0.0
                if part.dtype.kind == "c":
                    phases = _halves(part / np.where(size == 0, 1, size))
                    keys += [additive_keys(half, 1.0) for half in phases]
            elif self._additive[index]:
                keys += [additive_keys(half, 1.0) for half in _halves(part)]
        return keys + [additive_keys(share, unit) for share in self.relative_minor_parts(parts)]

    def relative_minor_parts(self, parts: Sequence[Array]) -> list[Array]:
        """Return each minor part, such as a derivative, divided by the largest size in its value.

        A size is a part that is compared relatively, such as a probability.
        """
        shares: list[Array] = []
        with np.errstate(all="ignore"):
            scale = np.max([np.abs(parts[index]) for index in self.sizes] or [np.ones(1)], axis=0)
            for index, part in enumerate(parts):
                if index not in self.sizes and not self._additive[index]:
                    shares += _halves(np.where(scale == 0, part * 1e300, part / scale))
        return shares

    def may_cancel(self, rows: Sequence[Array], sums: Sequence[Array]) -> Array:
        """Return a mask of the rows whose sum may have cancelled.

        Rounding can keep such a sum from being exactly zero, so this looks for terms with mixed
        signs, and for a sum that is far smaller than its terms.
        """
        risky = np.zeros(len(sums[0]), bool)
        for part in (rows[index] for index in self.sizes):
            risky |= (part.real < 0).any(axis=1) & (part.real > 0).any(axis=1)
            risky |= (part.imag != 0).any(axis=1)
        if not any(self._additive):
            largest = np.max([np.abs(part).max(axis=1) for part in rows], axis=0)
            risky |= np.max([np.abs(part) for part in sums], axis=0) < _CANCELLED * largest
        return risky
