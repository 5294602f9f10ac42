"""The default ordering follows the structure of wide formulas."""

import itertools
import random

import pytest

import aomdd
from aomdd import Factor, Model


def compiled(names, formulas, **options):
    model = Model(dict.fromkeys(names, 2), map(Factor.formula, formulas), "boolean")
    return aomdd.compile(model, max_memory=1 << 28, **options)


@pytest.mark.parametrize("count", [14, 60])
def test_pairs_that_are_declared_apart(count):
    names = [f"{letter}{i}" for letter in "xy" for i in range(count)]
    pairs = " | ".join(f"x{i} & y{i}" for i in range(count))
    diagram = compiled(names, [pairs])
    assert (diagram.node_count, diagram.count()) == (2 * count, 4**count - 3**count)
    assert compiled(names, [pairs], evidence={"x3": 0, "y5": 1}).node_count < 2 * count
    ladders = [f"{letter}{i} -> {letter}{i + 1}" for letter in "xy" for i in range(count - 1)]
    diagram = compiled(names, [pairs, *ladders])
    assert diagram.node_count < 10 * count and diagram.count() == count**2


def test_terms_that_are_written_in_no_good_order():
    names = [f"x{i}" for i in range(80)]
    terms = [f"{a} & {b}" for a, b in itertools.pairwise(names)]
    generator = random.Random(0)
    diagram = compiled(generator.sample(names, 80), [" | ".join(generator.sample(terms, 79))])
    without, with_last = 1, 1  # the strings without two ones in a row, by their last digit
    for _ in range(79):
        without, with_last = without + with_last, without
    assert diagram.count() == 2**80 - without - with_last and diagram.node_count < 400
