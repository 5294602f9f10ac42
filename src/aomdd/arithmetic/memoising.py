"""Memoised operations on arrays of Python objects, for semirings without a dtype.

A diagram has far fewer distinct values than arcs. Results are interned, so equal values become one
object, and an operation is then called once for each distinct pair of objects. Where that turns
out not to save time, the memo pauses itself, for longer each time.
"""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress, count, repeat, zip_longest
from operator import is_, is_not
from time import perf_counter
from typing import Any

import numpy as np

from aomdd.arithmetic.rounding import atoms, leaf_columns
from aomdd.support.arrays import Array, Operation, objects
from aomdd.support.budget import collection_paused, current
from aomdd.support.hashing import distinct_columns, renumbered

_WORTH_A_KERNEL = 256
_MOST_BYTES, _SHARE_OF_MEMORY_LIMIT = 128 << 20, 1 / 16
_BYTES_PER_RESULT, _BYTES_PER_VALUE, _BYTES_PER_CALL = 180, 60, 250
_TRIAL = 1 << 12  # the memo is judged after this many calls of the semiring's operations
_MOST_NEW_SHARE, _TOLERATED_SLOWDOWN = 0.7, 1.5
_FIRST_PAUSE, _LONGEST_PAUSE = 4, 512  # as multiples of a trial


def _addresses(values: Array) -> Array:
    """Return an integer for each object of a flat array, which tells it from all other objects."""
    return np.frombuffer(values.tobytes(), np.intp)  # the bytes of the array are its pointers


def distinct_objects(*arrays: Array) -> tuple[list[Array], Array]:
    """Return flat object arrays of one length without the places that repeat earlier objects.

    Objects are compared by identity. The second result gives the new place of each old one.
    """
    if len(arrays[0]) < _WORTH_A_KERNEL:
        firsts: dict[tuple[int, ...], int] = {}
        keys = zip(*(map(id, array) for array in arrays))
        kept, places = renumbered(np.fromiter(map(firsts.setdefault, keys, count()), np.int32))
        return [array[kept] for array in arrays], places
    # As int32, the addresses suit a kernel that the compiler has loaded already.
    words = [_addresses(array).view(np.int32).reshape(len(array), -1).T for array in arrays]
    kept, places = distinct_columns(np.concatenate(words))
    return [array[kept] for array in arrays], places


class _Remembered:
    """The contents of a memo, which are dropped as a whole."""

    def __init__(self) -> None:
        self.values: dict[Any, Any] = {}
        self.results: dict[Operation, dict[tuple[int, int], Any]] = defaultdict(dict)
        """The result of each operation, by the addresses of its operands."""
        self.operands: list[Array] = []
        """The operands of all results. While they are held, no other object has their address."""
        self.bytes = 0

    def interned(self, values: list[Any]) -> list[Any]:
        """Return for each value an earlier one that is equal and of the same types, or itself."""
        try:
            found = list(map(self.values.setdefault, values, values))
        except TypeError:  # that values must be hashable is reported where nodes are merged
            return values
        repeats = list(compress(range(len(found)), map(is_not, found, values)))
        ours, theirs = (_types_in([each[place] for place in repeats]) for each in (values, found))
        if ours != theirs:
            # Equal values of other types, such as 1 and Fraction(1), can behave differently.
            for place, types, others in zip_longest(repeats, zip(*ours), zip(*theirs)):
                if types != others:
                    # The function is only a tag, which keeps this key apart from every value.
                    key = _types_in, types, values[place]
                    found[place] = self.values.setdefault(key, values[place])
        return found


class OperationMemo:
    """The interned values of one arithmetic, and the results of its operations on them.

    Both are forgotten when they reach a limit in bytes. Threads can share a memo: a race can only
    make it compute a result twice.
    """

    def __init__(self) -> None:
        self._remembered = _Remembered()
        self._trial = _Trial()
        self._pause_left = 0
        self._pause = _FIRST_PAUSE

    def memoised(self, operation: Operation) -> Operation:
        """Return an elementwise operation on object arrays that goes through the memo."""

        def through_memo(a: Array, b: Array) -> Array:
            if (size := np.broadcast(a, b).size) <= self._pause_left:
                self._pause_left -= size
                return operation(a, b)
            self._pause_left = 0
            a, b = np.broadcast_arrays(np.asarray(a, object), np.asarray(b, object))
            # The garbage collector would scan all that is remembered, again and again.
            with collection_paused():
                return self._results_for(operation, a.ravel(), b.ravel()).reshape(a.shape)

        return through_memo

    def by_object(self, function: Callable[[Array], Array], values: Array) -> Array:
        """Return an elementwise function of an object array, computed once for each object."""
        (distinct,), places = self.distinct(values.ravel())
        return function(distinct)[places].reshape(values.shape)

    def distinct(self, values: Array) -> tuple[list[Array], Array | slice]:
        """Return the `distinct_objects` of a flat array, or all if few or during a pause."""
        is_worthwhile = self._pause_left <= 0 and len(values) >= _WORTH_A_KERNEL
        return distinct_objects(values) if is_worthwhile else ([values], slice(None))

    def _results_for(self, operation: Operation, a: Array, b: Array) -> Array:
        """Return the operation's results for two flat arrays."""
        asked = len(a)
        (a, b), places = distinct_objects(a, b)
        results = np.empty(len(a), object)
        for start in range(0, len(a), _TRIAL):
            part = slice(start, start + _TRIAL)
            if self._pause_left > 0:
                results[part] = operation(a[part], b[part])
                self._pause_left -= _TRIAL
            else:
                started = perf_counter()
                results[part] = self._looked_up(operation, a[part], b[part])
                self._trial.asked += len(a[part]) * asked // len(a)
                self._trial.seconds += perf_counter() - started
                self._judge()
        return results[places]

    def _looked_up(self, operation: Operation, a: Array, b: Array) -> Array:
        """Return the operation's results, and compute and remember those that are not known."""
        remembered, trial = self._remembered, self._trial
        known = remembered.results[operation]
        keys = list(zip(_addresses(a).tolist(), _addresses(b).tolist()))
        found = list(map(known.get, keys))
        missing, results = list(map(is_, found, repeat(None))), objects(found)
        if any(missing):
            flags, before = np.array(missing), len(remembered.values)
            a, b, started = a[flags], b[flags], perf_counter()
            values = operation(a, b)
            trial.computing_seconds += perf_counter() - started
            # A selective sum returns an operand, and hashing a value can take as long as making it.
            is_new = (_addresses(values) != _addresses(a)) & (_addresses(values) != _addresses(b))
            values[is_new] = objects(remembered.interned(values[is_new].tolist()))
            remembered.operands += a, b
            known.update(zip(compress(keys, missing), values.tolist()))
            results[flags] = values
            new = len(remembered.values) - before
            trial.computed, trial.new = trial.computed + len(values), trial.new + new
            remembered.bytes += _BYTES_PER_RESULT * len(values) + _BYTES_PER_CALL
            if new:
                remembered.bytes += new * (_BYTES_PER_VALUE + _size_of(values[-1]))
        return results

    def _judge(self) -> None:
        """Pause the memo if it does not pay, and empty it if that goes on or if it is full."""
        if (trial := self._trial).computed >= _TRIAL:  # another thread may start the next trial
            if trial.has_paid():
                self._pause = max(self._pause // 2, _FIRST_PAUSE)
            else:
                self._pause_left = self._pause * _TRIAL
                self._pause = min(2 * self._pause, _LONGEST_PAUSE)
            self._trial = _Trial()
        limit = min(_MOST_BYTES, _SHARE_OF_MEMORY_LIMIT * current().memory_limit)
        if self._remembered.bytes > limit or self._pause_left > 4 * _FIRST_PAUSE * _TRIAL:
            self._remembered = _Remembered()


@dataclass
class _Trial:
    """The work of a memo since it was last judged."""

    asked: int = 0
    computed: int = 0
    new: int = 0
    """The number of computed results that were new values."""
    seconds: float = 0.0
    computing_seconds: float = 0.0

    def has_paid(self) -> bool:
        """Return True if the memo has saved time, or is likely to once it has filled.

        It may read the clock, because the memo changes no value.
        """
        without_memo = self.computing_seconds / self.computed * self.asked
        is_filling = self.new < _MOST_NEW_SHARE * self.asked
        return self.seconds < without_memo * (_TOLERATED_SLOWDOWN if is_filling else 1)


def _types_in(values: list[Any]) -> list[list[type]]:
    """Return the type of each value, and then for each leaf its type in each value."""
    columns = [values, *(column for column, _ in leaf_columns(values))]
    return [list(map(type, column)) for column in columns]


def _size_of(value: Any) -> int:
    """Return an estimate of the bytes that a value and its parts take."""
    return sys.getsizeof(value) + sum(map(sys.getsizeof, atoms(value)))
