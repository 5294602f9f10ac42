"""Operations on Python objects are memoised where values repeat, and left alone elsewhere."""

import dataclasses
import math
import warnings
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

import aomdd
from aomdd import Factor, Model
from aomdd.arithmetic import dtype_advice, memoising
from aomdd.arithmetic.rounding import MISSING, leaf_columns
from aomdd.support.arrays import objects
from helpers import grid


class CountedTies(aomdd.Semiring):
    """The least cost and its number of ways. It counts the calls of its product."""

    name, zero, one, calls = "counted-ties", (math.inf, 0), (0, 1), 0

    def add(self, a, b):
        return (a[0], a[1] + b[1]) if a[0] == b[0] else min(a, b)

    def multiply(self, a, b):
        self.calls += 1
        return a[0] + b[0], a[1] * b[1]

    def divide(self, a, b):
        return a[0] - b[0], Fraction(a[1]) / b[1]

    def convert(self, entry):
        return int(entry), 1


def cost_grid(semiring):
    model, generator = grid(7, 7, 3), np.random.default_rng(0)
    factors = [Factor(f.scope, generator.integers(0, 2, (3, 3))) for f in model.factors]
    return Model(model.variables, factors, semiring)


@pytest.fixture(autouse=True)
def without_the_clock(monkeypatch):
    """Make a memo pay exactly if it saves half of the calls."""
    monkeypatch.setattr(memoising._Trial, "has_paid", lambda t: 2 * t.computed < t.asked)


@pytest.mark.parametrize("by", ["diagram", "solver"])
def test_repeated_operands_are_multiplied_once(by, monkeypatch):
    def total():
        model = cost_grid(CountedTies())
        source = aomdd.compile(model) if by == "diagram" else aomdd.Solver(model)
        return source.total(), model.semiring.calls

    found, calls = total()
    monkeypatch.setattr(memoising.OperationMemo, "memoised", lambda self, operation: operation)
    expected, all_calls = total()
    assert found == expected and found[0] == aomdd.Solver(cost_grid("min-sum")).total()
    assert calls < all_calls / 3


def memoised(function):
    memo = memoising.OperationMemo()
    return memo, memo.memoised(np.frompyfunc(function, 2, 1))


def test_equal_values_of_other_types_stay_apart():
    _, second = memoised(lambda a, b: (b,))
    values = objects([1, 1.0, Fraction(1), True] * 100)
    found = second(values, values)
    assert [type(pair[0]) for pair in found] == list(map(type, values))
    assert found[1] is found[5]


def test_the_memo_pauses_where_values_never_repeat_and_then_returns(monkeypatch):
    memo, add = memoised(lambda a, b: a + b)
    interned, intern = Counter(), memoising._Remembered.interned
    monkeypatch.setattr(
        memoising._Remembered,
        "interned",
        lambda *given: interned.update(calls=len(given[1])) or intern(*given),
    )
    for start in range(0, 400_000, 4000):
        values = objects(range(start, start + 4000))
        assert add(values, values).tolist() == list(range(2 * start, 2 * start + 8000, 2))
    assert interned["calls"] < 50_000 and len(memo._remembered.values) < 10_000
    same = objects([10**30] * 4000)
    for _ in range(200):
        found = add(same, same)
    assert found[0] is found[1]


def test_the_memo_keeps_within_its_bytes(monkeypatch):
    monkeypatch.setattr(memoising, "_MOST_BYTES", 1 << 20)
    memo, repeat = memoised(lambda a, b: "x" * (10_000 + a))
    for start in range(0, 2000, 20):
        values = objects(list(range(start, start + 20)) * 20)
        assert len(repeat(values, values)[-1]) == 10_019 + start
        assert len(memo._remembered.values) < 130


@dataclasses.dataclass(frozen=True)
class Pair:
    first: object
    second: object


@pytest.mark.parametrize(
    ("values", "columns"),
    [
        ([(1, (2.0, "a")), (3, (4.0, "b"))], [[1, 3], [2.0, 4.0], ["a", "b"]]),
        ([Pair(1, (2, 3)), Pair(4, (5, 6))], [[1, 4], [2, 5], [3, 6]]),
        ([(1, 2), (np.float64(3),), 4], [[1, 3.0, 4], [2, MISSING, MISSING]]),
    ],
)
def test_leaves_by_column(values, columns):
    assert leaf_columns(values) == [(column, set(map(type, column))) for column in columns]


def test_a_slow_job_is_told_once_of_a_dtype(monkeypatch):
    class Pairs(aomdd.Semiring):
        name, zero, one = "pairs-without-dtype", (0.0, 0.0), (1.0, 0.0)

        def add(self, a, b):
            return a[0] + b[0], a[1] + b[1]

        def multiply(self, a, b):
            return a[0] * b[0], a[0] * b[1] + a[1] * b[0]

        def convert(self, entry):
            return entry, 1.0

    monkeypatch.setattr(dtype_advice, "_SLOW_JOB", 1000)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for semiring in (Pairs(), Pairs(), CountedTies()):
            aomdd.compile(grid(5, 5), semiring).total()
    assert len(caught) == 1 and "`dtype = (float, float)`" in str(caught[0].message)
