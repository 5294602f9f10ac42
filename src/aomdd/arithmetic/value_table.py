"""A table that gives each distinct value of a semiring an integer id.

Kernels can then store, hash and compare the values of any semiring. Values that differ only by
rounding get one id, so that the id can stand for the value in a unique table.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from aomdd.arithmetic.base import Arithmetic, map_distinct
from aomdd.arithmetic.single_values import Location, single_values_for
from aomdd.semirings.base import Semiring
from aomdd.support.arrays import Array
from aomdd.support.budget import current
from aomdd.support.errors import AomddError, OutOfMemory

ZERO_ID, ONE_ID = 0, 1
UNKNOWN_ID = 2
"""An id that no value has. A kernel uses it for a result that has not been computed yet."""
ID_BITS = 25
BYTES_PER_VALUE = 400
"""An estimate of the memory that a value takes, with its place in the index."""

_CELL_PER_MARGIN_BITS = 6


class ValueTable:
    """The values of one semiring by id. `single` has the operations on them.

    An id stays valid until `keep_only` releases it.
    """

    def __init__(self, semiring: Semiring) -> None:
        self.single = single_values_for(semiring)
        self.values: list[Any] = [self.single.zero, self.single.one, None]
        self._free: list[int] = []
        self._index = _ValueIndex(self.single.slack, self.single.comparison)
        self._index.add(self.single.locate(self.single.one), ONE_ID)

    def __len__(self) -> int:
        """Return the number of ids that are in use."""
        return len(self.values) - len(self._free)

    def id_of(self, value: Any) -> int:
        """Return the id of a single value, or of an earlier one that differs only by rounding."""
        if value == self.single.zero:
            return ZERO_ID
        location = self.single.locate(value)
        try:
            found = self._index.find(location)
        except TypeError as error:
            name = self.single.arithmetic.semiring.name
            message = f"values of the semiring {name!r} must be hashable: {error}"
            raise AomddError(message) from error
        if found is None:
            found = self._unused_id()
            self.values[found] = value
            self._index.add(location, found)
        return found

    def _unused_id(self) -> int:
        if self._free:
            return self._free.pop()
        if len(self.values) >> ID_BITS:
            raise OutOfMemory(f"a manager can hold at most {1 << ID_BITS:,} different weights")
        self.values.append(None)
        return len(self.values) - 1

    def result(self, operation: Callable[[Any, Any], Any], a: int, b: int) -> int:
        """Return the id of what one of the operations of `single` gives for two ids."""
        return self.id_of(operation(self.values[a], self.values[b]))

    def sum_of_ones(self, count: int) -> int:
        """Return the id of the sum of `count` ones, computed by doubling."""

        def plus(a: int, b: int) -> int:
            return a + b if ZERO_ID in (a, b) else self.result(self.single.add, a, b)

        total = ZERO_ID
        for bit in f"{count:b}":
            total = plus(plus(total, total), ONE_ID if bit == "1" else ZERO_ID)
        return total

    def ids_of(self, source: Arithmetic, values: Array) -> Array:
        """Return the int64 ids of a flat array of inner values of an arithmetic."""
        return map_distinct(lambda distinct: self._ids_of_distinct(source, distinct), values)

    def _ids_of_distinct(self, source: Arithmetic, values: Array) -> Array:
        budget = current()
        budget.need(BYTES_PER_VALUE * len(values))
        singles = self.single.from_array(source, values)
        if self._index.comparison != self.single.comparison:
            index = _ValueIndex(self.single.slack, self.single.comparison)
            for number in sorted(self._index.ids()):
                index.add(self.single.locate(self.values[number]), number)
            self._index = index
        ids = np.empty(len(singles), np.int64)
        for place, value in enumerate(singles):
            budget.tick()
            ids[place] = self.id_of(value)
        return ids

    def inner_values(self, ids: Array, terms: int, precise: bool) -> tuple[Arithmetic, Array]:
        """Return an arithmetic and its inner values for some ids, as `SingleValues.to_array`."""
        return self.single.to_array(
            [self.values[number] for number in ids.tolist()], terms, precise
        )

    def keep_only(self, ids: Iterable[int]) -> None:
        """Release all ids but these, and those of zero and one."""
        kept = {ZERO_ID, ONE_ID, UNKNOWN_ID, *ids}
        # The index goes first, so that an interrupt cannot leave a free id in it.
        self._index = self._index.restricted(kept)
        self._free = [n for n in reversed(range(len(self.values))) if n not in kept]
        for number in self._free:
            self.values[number] = None


class _ValueIndex:
    """A hash table from the locations of values to their ids.

    Keys are hashed by the grid cell of a linear projection, as in `support.hashing`. Keys within
    the slack project to within a margin, so a search also looks in the cell that is that near.
    """

    def __init__(self, slack: int, comparison: object) -> None:
        self.slack, self.comparison = slack, comparison
        self._exact: dict[Hashable, int] = {}
        self._cells: dict[tuple[Hashable, int], list[tuple[Sequence[int], int]]] = {}

    def _cells_near(self, keys: Sequence[int]) -> tuple[int, int]:
        """Return the cell of these keys, and the other cell within the margin if there is one."""
        projection = margin = 0
        for place, key in enumerate(keys):
            projection += (2 * place + 1) * key
            margin += (2 * place + 1) * self.slack
        bits = margin.bit_length() + _CELL_PER_MARGIN_BITS
        own, lower = projection >> bits, (projection - margin) >> bits
        return own, lower if lower != own else (projection + margin) >> bits

    def find(self, location: Location) -> int | None:
        """Return the id of a value that is within the slack of this location, or None."""
        exact, keys = location
        if not keys:
            return self._exact.get(exact)
        own, other = self._cells_near(keys)
        for cell in (own,) if own == other else (own, other):
            for known, number in self._cells.get((exact, cell), ()):
                if all(abs(a - b) <= self.slack for a, b in zip(keys, known)):
                    return number
        return None

    def add(self, location: Location, number: int) -> None:
        """Enter an id at a location."""
        exact, keys = location
        if keys:
            self._cells.setdefault((exact, self._cells_near(keys)[0]), []).append((keys, number))
        else:
            self._exact.setdefault(exact, number)

    def ids(self) -> list[int]:
        """Return all ids in the index."""
        return [*self._exact.values(), *(n for cell in self._cells.values() for _, n in cell)]

    def restricted(self, kept: set[int]) -> _ValueIndex:
        """Return an index of only these ids."""
        index = _ValueIndex(self.slack, self.comparison)
        index._exact = {exact: number for exact, number in self._exact.items() if number in kept}
        for cell, members in self._cells.items():
            if members := [member for member in members if member[1] in kept]:
                index._cells[cell] = members
        return index
