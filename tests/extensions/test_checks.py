"""The test kit finds the faults that it is for, and the command reaches it."""

import json
import random
import sys
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import strategies as st

import aomdd
from aomdd import Factor, Model, testing
from helpers import ROOT, SAMPLES, corpus_file, grid

BOILER = ROOT / "examples/boiler.bif"


def padded(*coefficients):
    return (*coefficients, *[0] * (10 - len(coefficients)))


def test_nilpotent_values_are_found():
    class Cut(aomdd.Semiring):
        name, zero, one, zero_divisors = "cut", padded(), padded(1), False

        def add(self, a, b):
            return tuple(x + y for x, y in zip(a, b))

        def multiply(self, a, b):
            return tuple(sum(a[i] * b[k - i] for i in range(k + 1)) for k in range(10))

    values = st.sampled_from([padded(1), padded(0, 1), padded(1, 1)])
    with pytest.raises(AssertionError, match=r"zero_divisors = False.* the power 16"):
        testing.check_semiring(Cut(), values)
    Cut.zero_divisors = True
    testing.check_semiring(Cut(), values, max_examples=3)


def test_canonicity_is_reported_for_each_semiring_that_fits():
    report = testing.check_canonicity(aomdd.read(BOILER))
    assert report["rational"] == "identical diagrams of 22 meta-nodes"
    assert "up to rounding" in report["log"] and "no canonical form" in report["fuzzy"]
    assert "counting" not in report
    with pytest.raises(aomdd.AomddError, match="is no counting value"):
        testing.check_canonicity(aomdd.read(BOILER), ["counting"])


@pytest.mark.parametrize("name", ["options.cnf", "globals.wcsp", "bike.uvl", "gates.xdsl"])
def test_canonicity_with_other_kinds_of_factor(name):
    model = aomdd.read(SAMPLES / name)
    assert len(testing.check_canonicity(model, [model.semiring, "boolean"])) >= 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bayes/hailfinder.bif.gz", "cnf/busybox.dimacs"])
def test_canonicity_at_real_size(name):
    report = testing.check_canonicity(aomdd.read(corpus_file(name)), ["sum-product", "rational"])
    assert report["rational"].startswith("identical")


def test_a_normalizer_that_does_not_scale_is_not_canonical():
    class Unscaled(aomdd.Semiring):
        name, zero, one = "unscaled", Fraction(0), Fraction(1)
        add, multiply = staticmethod(Fraction.__add__), staticmethod(Fraction.__mul__)
        divide = staticmethod(Fraction.__truediv__)

        def normalizer(self, weights):
            return Fraction(round(sum(weights)) or 1)

    with pytest.raises(AssertionError, match=r"rational: identical.*\nunscaled: FAILED: with"):
        testing.check_canonicity(grid(3, 3), ["rational", Unscaled()])


@pytest.mark.parametrize("name", ["auto", "min-degree", "sweep"])
def test_sound_orderings_pass(name):
    testing.check_ordering(name, max_examples=10)


@pytest.mark.parametrize(
    ("order", "message"),
    [
        (lambda graph: sorted({v for scope in graph.scopes for v in scope}), "each vertex once"),
        (lambda g: random.Random().sample(range(len(g.names)), len(g.names)), "different orders"),
        (lambda graph: [graph.scopes[0]], r"IndexError.* on aomdd.Graph\("),
    ],
)
def test_faulty_orderings_fail(order, message):
    faulty = type("Faulty", (aomdd.Ordering,), {"name": "faulty", "order": staticmethod(order)})
    with pytest.raises(AssertionError, match=message):
        testing.check_ordering(faulty())


class Rounding(aomdd.Reduction):
    """Merges nodes whose logarithms round alike, and declares a share of the true error."""

    name = "rounding"

    def __init__(self, share):
        self.share = share

    def reduce(self, level):
        logs = np.log(np.where(level.live, level.weights, 1))
        keys = np.column_stack(
            [np.round(logs, 1), level.live, level.children.reshape(len(level), -1)]
        )
        _, first, cell = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        chosen = first[cell.ravel()]
        level.merge(chosen, error=self.share * float(np.abs(logs - logs[chosen]).max()))


@pytest.mark.slow
def test_a_lossy_rule_must_declare_its_whole_error():
    for rule in (Rounding(1), "approximate", "isomorphism"):
        testing.check_reduction(rule, max_examples=15)
    testing.check_reduction("approximate-coarse", "min-sum", max_examples=15)
    with pytest.raises(AssertionError, match="it declares errors of"):
        testing.check_reduction(Rounding(0.5))
    with pytest.raises(AssertionError, match="gives no error"):
        testing.check_reduction(Rounding(0))


MODULE = """
import math, aomdd
class Ties(aomdd.Semiring):
    name, zero, one = "my-ties", (math.inf, 0), (0, 1)
    def add(self, a, b): return (a[0], a[1] + b[1]) if a[0] == b[0] else min(a, b)
    def multiply(self, a, b): return a[0] + b[0], a[1] * b[1]
    def convert(self, entry): return self.zero if entry == math.inf else (int(entry), 1)
    def format(self, value): return f"<{value[0]} in {value[1]} ways>"
class Broken(Ties):
    def multiply(self, a, b): return a[0] + b[0], a[1] + b[1]
"""


@pytest.fixture
def own_module(tmp_path, monkeypatch):
    (tmp_path / "my_ties.py").write_text(MODULE)
    (tmp_path / "wishes.wcnf").write_text("1 1 2 0\n1 -1 -2 0\n1 1 0\n1 2 0\n")
    monkeypatch.chdir(tmp_path)
    yield
    sys.modules.pop("my_ties", None)


def test_a_semiring_by_its_module_formats_its_values(own_module, run):
    flags = "--semiring", "my_ties:Ties"
    assert run("compile", "wishes.wcnf", "-o", "saved.aomdd", *flags)[0] == 0
    for file in ("wishes.wcnf", "saved.aomdd"):
        status, text, _ = run("query", file, "--ask", "pr,derivatives", *flags)
        assert status == 0 and "Total: <1 in 3 ways>" in text and "<1 in 2 ways>" in text
    assert json.loads(run("query", "saved.aomdd", "--ask", "pr", "--json", *flags)[1])["total"] == [
        1,
        3,
    ]
    run("draw", "wishes.wcnf", "-o", "picture.dot", *flags)
    with open("picture.dot") as picture:
        assert "&lt;1 in 1 ways&gt;" in picture.read()
    for name, message in [
        ("my_ties:Tie", "did you mean 'Ties'"),
        ("no_such:X", "cannot be loaded"),
    ]:
        status, _, errors = run("query", "wishes.wcnf", "--semiring", name)
        assert status == 2 and message in errors


def test_the_command_checks_plugins(own_module, run):
    assert run("check", "my_ties:Ties", "--examples", 3)[:2] == (
        0,
        "The semiring 'my-ties' passes.\n",
    )
    status, text, _ = run("check", "my_ties:Broken")
    assert status == 1 and "a * 1 = a fails" in text
    status, text, _ = run("check", "aomdd-sweep", "--examples", 3, "--json")
    assert json.loads(text)["checks"] == [
        {"kind": "ordering", "name": "sweep", "passed": True, "problem": None}
    ]
    assert run("check", "redundancy", "--examples", 3)[0] == 0
    status, _, errors = run("check", "min-fil")
    assert status == 2 and "did you mean 'min-fill'" in errors


def test_items_are_registered_without_a_hook(fresh_registry):
    class Backwards(aomdd.Ordering):
        name = "backwards"

        def order(self, graph):
            return range(len(graph.names))[::-1]

    rule = Rounding(1)
    for item in (Backwards, rule, rule):
        aomdd.register(item)
    model = Model({"a": 2, "b": 2}, [Factor(["a", "b"], [[1, 2], [3, 4]])])
    diagram = aomdd.compile(model, ordering="backwards", reductions=["rounding"])
    assert list(diagram.pseudo_tree) == ["b", "a"]
    with pytest.raises(aomdd.AomddError, match="'rounding' is taken"):
        aomdd.register(Rounding(2))


def test_canonicity_does_not_skip_an_entry_that_the_models_own_semiring_refuses():
    model = aomdd.Model({"x": 2}, [aomdd.Factor(["x"], [1, 2j])], "rational")
    with pytest.raises(aomdd.AomddError, match="the entry 2j is no rational value"):
        aomdd.testing.check_canonicity(model)
