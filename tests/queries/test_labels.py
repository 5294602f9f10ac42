"""Algebraic model counting on a compiled diagram."""

import math
from functools import reduce

import pytest
from hypothesis import given
from hypothesis import strategies as st

import aomdd
from aomdd import Factor, Model, testing
from aomdd.testing.reference import close, entry_value
from helpers import BUILT_IN, Bottleneck, on_any_tree


@pytest.mark.parametrize("own", ["boolean", "sum-product", "min-sum"])
@pytest.mark.parametrize(
    "name", [*BUILT_IN, "log", "counting", "lexicographic", Bottleneck()], ids=str
)
@given(data=st.data())
def test_against_brute_force(own, name, data):
    model = data.draw(testing.models(own))
    model.bound = data.draw(st.none() | st.integers(0, 9)) if own == "min-sum" else None
    evidence, semiring = data.draw(testing.evidence(model)), aomdd.Manager({}, name).semiring
    entries = st.sampled_from([1, 2, 3, 5, False])
    by_state = {n: st.dictionaries(st.sampled_from(s), entries) for n, s in model.variables.items()}
    labels = data.draw(st.fixed_dictionaries({}, optional=by_state))
    expected = semiring.zero
    for solution in testing.BruteForce(model).solutions(evidence):
        own_labels = (labels.get(n, {}).get(state, True) for n, state in solution.items())
        values = (entry_value(semiring, label) for label in own_labels)
        expected = semiring.add(expected, reduce(semiring.multiply, values, semiring.one))
    assert close(on_any_tree(data, model, evidence).evaluate(name, labels), expected)


def test_sums_on_the_way_can_leave_the_range_of_floats():
    names = [f"x{i}" for i in range(2400)]
    tree = aomdd.PseudoTree.chain(names)
    diagram = aomdd.compile(Model(dict.fromkeys(names, 2), [], "boolean"), pseudo_tree=tree)
    labels = {name: [0.25, 0.25] for name in names[:1200]}
    assert diagram.evaluate("sum-product", labels) == pytest.approx(1)
    assert diagram.evaluate("counting") == 2**2400
    assert diagram.evaluate("log") == pytest.approx(2400 * math.log(2))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"z": [1, 2]}, "unknown variable 'z'"),
        ({"x": {2: 1}}, "unknown state 2"),
        ({"x": [1]}, "a dict by state or a list of 2"),
        ({"x": [1, math.nan]}, "None or NaN"),
        ({"x": ["a", 1]}, r"\['x'\].*'a' is no sum-product value"),
        ([1, 2], "labels must map names"),
    ],
)
def test_bad_labels(labels, message):
    diagram = aomdd.compile(Model({"x": 2}, [Factor(["x"], [1, 2])]))
    with pytest.raises(aomdd.AomddError, match=message):
        diagram.evaluate("sum-product", labels)
