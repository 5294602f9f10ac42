"""Random expressions in a manager, against full tables, in every built-in and shipped semiring."""

import functools
import itertools
import math
import random
import warnings
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import aomdd
from aomdd import Factor, Model, PseudoTree, testing
from aomdd.semirings.base import defines
from aomdd.support.arrays import objects
from aomdd.testing.reference import close, entry_value


class Integers(aomdd.Semiring):
    """Its greatest common divisor ignores signs."""

    name, zero, one = "integers", 0, 1
    add, multiply = staticmethod(int.__add__), staticmethod(int.__mul__)
    divide, common_factor = staticmethod(int.__floordiv__), staticmethod(math.gcd)


class Mod3(aomdd.Semiring):
    """A sum over three states of one value is zero."""

    name, zero, one, dtype = "mod3", 0, 1, np.int64

    def add(self, a, b):
        return (a + b) % 3

    def multiply(self, a, b):
        return a * b % 3

    divide = multiply


class Mod6(aomdd.Semiring):
    """It has zero divisors."""

    name, zero, one = "mod6", 0, 1

    def add(self, a, b):
        return (a + b) % 6

    def multiply(self, a, b):
        return a * b % 6


class BySum(aomdd.Semiring):
    """Its normalizer of equal weights is a multiple of them, even of a single weight."""

    name, zero, one = "by-sum", Fraction(0), Fraction(1)
    add, multiply = staticmethod(Fraction.__add__), staticmethod(Fraction.__mul__)
    divide = staticmethod(Fraction.__truediv__)

    def normalizer(self, weights):
        return 2 * sum(weights)


class Dual(aomdd.Semiring):
    name, zero, one, dtype = "dual", (0.0, 0.0), (1.0, 0.0), (float, float)

    def add(self, a, b):
        return a[0] + b[0], a[1] + b[1]

    def multiply(self, a, b):
        return a[0] * b[0], a[0] * b[1] + a[1] * b[0]

    def divide(self, a, b):
        return a[0] / b[0], (a[1] - a[0] / b[0] * b[1]) / b[0]


P = sympy.Symbol("p")
CASES = {
    "boolean": ("boolean", [True]),
    "sum-product": ("sum-product", [0.1, 0.3, 0.5, 2, 7]),
    "max-product": ("max-product", [0.1, 0.3, 0.5, 2, 7]),
    "min-sum": ("min-sum", [1, 2, -3, Fraction(1, 4), 10**20]),
    "rounded costs": ("min-sum", [math.pi, math.e, -1 / 3, 2]),
    "max-sum": ("max-sum", [1, 2, -3, 5]),
    "rational": ("rational", [Fraction(1, 3), 2, -1, -2]),
    "signed": ("sum-product", [1, -1, 2, -3, 11]),
    "log": ("log", [0.1, 0.5, 2]),
    "complex": ("complex", [2 + 0.1j, 0.5 + 0.01j, 3]),
    "counting": ("counting", [2, 3, 4, 6]),
    "fuzzy": ("fuzzy", [0.2, 0.5, 0.7]),
    "lexicographic": ("lexicographic", [(0, 1), (1, -1), (2, 0)]),
    "symbolic": ("symbolic", [P, 2, -1]),
    "integers": (Integers(), [2, -2, 3, -1]),
    "mod3": (Mod3(), [2]),
    "mod6": (Mod6(), [2, 3, 5]),
    "own normalizer": (BySum(), [2, 3, Fraction(1, 2)]),
    "dual": (Dual(), [(0.5, 1.0), (2.0, 0.0), (0.3, -0.7)]),
}


def random_tree(generator, names):
    order = generator.sample(names, len(names))
    if generator.random() < 0.4:
        return PseudoTree.chain(order)
    return PseudoTree({n: generator.choice([None, *order[:i] * 3]) for i, n in enumerate(order)})


def path_to(tree, name):
    return [] if name is None else [*path_to(tree, tree.parents[name]), name]


class Expressions:
    """A manager, and for each function so far its table, with an axis for each variable."""

    def __init__(self, generator, semiring, entries, count):
        self.generator, self.entries = generator, [*entries, *entries, True, False]
        self.names = [f"v{number}" for number in range(count)]
        self.sizes = [generator.choice([2, 2, 2, 3, 3, 1]) for _ in self.names]
        tree = random_tree(generator, self.names)
        self.manager = aomdd.Manager(dict(zip(self.names, self.sizes)), semiring, tree)
        self.semiring = self.manager.semiring
        self.points = list(itertools.product(*map(range, self.sizes)))
        self.known = [self.leaf() for _ in range(3)]

    def table(self, value):
        return objects(map(value, self.points)).reshape(self.sizes)

    def leaf(self):
        generator = self.generator
        path = path_to(self.manager.pseudo_tree, generator.choice(self.names))
        scope = generator.sample(path, min(len(path), generator.randrange(4)))
        axes = list(map(self.names.index, scope))
        rows = list(itertools.product(*(range(self.sizes[axis]) for axis in axes)))
        entries = {row: generator.choice(self.entries) for row in rows}
        kind = generator.choice(["table", "table", "sparse", "clause"]) if scope else "table"
        if kind == "clause":
            row = generator.choice(rows)
            factor = Factor.clause(dict(zip(scope, row)), entries[row])
            entries = {r: any(map(int.__eq__, r, row)) or entries[row] for r in rows}
        elif kind == "sparse":
            factor = Factor.sparse(scope, entries)
        else:
            factor = Factor.predicate(scope, lambda *row: entries[row])
        return self.manager.factor(factor), self.table(
            lambda point: entry_value(self.semiring, entries[tuple(point[a] for a in axes)])
        )

    def step(self):
        """Return a random operation, and the table of its result."""
        generator, semiring = self.generator, self.semiring
        (f, s), (g, t) = generator.choices(self.known, k=2)
        axes = generator.sample(range(len(self.names)), generator.randint(1, 3))

        def moved(point, states):
            return tuple(dict(zip(axes, states)).get(a, x) for a, x in enumerate(point))

        match generator.choice(["*", "*", "*", "+", "+", "sum_out", "restrict", "rename"]):
            case "*":
                return lambda: f * g, self.table(lambda p: semiring.multiply(s[p], t[p]))
            case "+":
                return lambda: f + g, self.table(lambda p: semiring.add(s[p], t[p]))
            case "sum_out":
                rows = list(itertools.product(*(range(self.sizes[a]) for a in axes)))
                return lambda: f.sum_out(self.names[a] for a in axes), self.table(
                    lambda p: functools.reduce(semiring.add, (s[moved(p, row)] for row in rows))
                )
            case "restrict":
                states = [generator.randrange(self.sizes[a]) for a in axes]
                given = {self.names[a]: state for a, state in zip(axes, states)}
                return lambda: f.restrict(given), self.table(lambda p: s[moved(p, states)])
        alike = [[b for b, k in enumerate(self.sizes) if k == self.sizes[a]] for a in axes]
        targets = list(map(generator.choice, alike))
        names = {self.names[a]: self.names[b] for a, b in zip(axes, targets)}
        return lambda: f.rename(names), self.table(lambda p: s[moved(p, [p[b] for b in targets])])

    def factorises(self, table):
        """Whether each subtree is independent of the other branches, given its ancestors."""
        tree, times = self.manager.pseudo_tree, self.semiring.multiply
        for name in self.names:
            inside = [name in path_to(tree, other) for other in self.names]
            above = list(map(self.names.index, path_to(tree, name)[:-1]))
            for p, q in itertools.combinations(self.points, 2):
                if all(p[axis] == q[axis] for axis in above):
                    r, s = zip(*((b, a) if i else (a, b) for a, b, i in zip(p, q, inside)))
                    if not close(times(table[p], table[q]), times(table[r], table[s]), 1e-11):
                        return False
        return True

    def check(self, f, table):
        diagram = f.to_diagram()
        for point in self.generator.sample(self.points, min(len(self.points), 12)):
            assert close(diagram.value(dict(zip(self.names, point))), table[point])
        assert close(f.total(), functools.reduce(self.semiring.add, table.flat))
        assert f.count() == sum(value != self.semiring.zero for value in table.flat)

    def run(self, steps):
        generator, manager = self.generator, self.manager
        divides = defines(self.semiring, "divide")
        for _ in range(steps):
            operation, table = self.step()
            try:
                f = operation()
            except aomdd.AomddError as error:
                assert "separates" in str(error) and manager.pseudo_tree.depth < len(self.names)
                assert not (divides and self.factorises(table))
                self.known.append(self.leaf())
                continue
            self.known.append((f, table))
            match generator.randrange(8):
                case 0:
                    manager.reorder()
                case 1:
                    self.known.pop(generator.randrange(len(self.known)))
                    manager._table.collect()
                case 2:
                    self.known.append(self.leaf())
            for g, other in generator.sample(self.known, 3 if divides else 1):
                if all(close(a, b, 1e-13) for a, b in zip(table.flat, other.flat)):
                    assert f == g and hash(f) == hash(g)
                elif not all(map(close, table.flat, other.flat)):
                    assert f != g
        for f, table in generator.sample(self.known, 3):
            self.check(f, table)
            if divides:
                assert manager.from_diagram(f.to_diagram()) == f
                assert f.to_diagram().node_count == f.node_count


def run_expressions(case, seed):
    is_slow = case == "symbolic"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* can take exponential time")
        Expressions(random.Random(seed), *CASES[case], 3 if is_slow else 5).run(
            6 if is_slow else 12
        )


@pytest.mark.parametrize("case", CASES)
@given(seed=st.integers(0, 2**32))
def test_against_full_tables(case, seed):
    run_expressions(case, seed)


@pytest.mark.parametrize("case", ["boolean", "rational", "min-sum"])
def test_interpreted_and_compiled_with_tiny_tables(case, kernels, monkeypatch):
    """Every array has to grow, the tables forget, and each operation starts with a collection."""
    monkeypatch.setattr("aomdd.apply.store._FIRST_CAPACITY", 16)
    monkeypatch.setattr("aomdd.apply.store._COMPILED_STEPS", 3)
    monkeypatch.setattr("aomdd.apply.store._INTERPRETED_STEPS", 3)
    monkeypatch.setattr("aomdd.apply.store._LEAST_MEMO", 2)
    monkeypatch.setattr("aomdd.apply.store._MOST_MEMO", 2)
    monkeypatch.setattr("aomdd.apply.roots._LEAST_COLLECTED_BYTES", 0)
    monkeypatch.setattr("aomdd.apply.roots._GROWTH_BETWEEN_COLLECTIONS", 0)
    for seed in range(6):
        run_expressions(case, seed)


@pytest.mark.parametrize("case", ["boolean", "rational", "min-sum", "sum-product", "counting"])
@given(data=st.data())
def test_a_product_of_factors_is_the_compiled_diagram(case, data):
    semiring, entries = CASES[case]
    model = data.draw(testing.models(semiring, st.sampled_from(entries), max_variables=7))
    tree = data.draw(testing.pseudo_trees(model))
    manager = aomdd.Manager(model.variables, semiring, tree)
    f = math.prod(map(manager.factor, model.factors), start=manager.one)
    built, compiled = f.to_diagram(), aomdd.compile(model, pseudo_tree=tree)
    assert built.pseudo_tree == tree and built.is_canonical and built.equivalent(compiled)
    assert (built.node_count, built.edge_count) == (compiled.node_count, compiled.edge_count)
    assert case == "sum-product" or built.fingerprint() == compiled.fingerprint()
    assert manager.from_diagram(aomdd.compile(model)) == f


def test_a_common_factor_takes_the_sign_of_the_weights():
    def compiled(*tables):
        return aomdd.compile(Model({"x": 2}, [Factor(["x"], t) for t in tables], Integers()))

    assert compiled([-2, -2]).total() == -4
    assert compiled([-2, 4]).fingerprint() == compiled([2, -4], [-1, -1]).fingerprint()


def test_a_product_of_diagrams_keeps_the_weight_above_the_roots():
    model = Model({"x": 2, "y": 2, "z": 3}, [Factor(["x", "y"], [[1, 2], [3, 5]])], BySum())
    diagram = aomdd.compile(model)
    assert ((diagram * diagram).total(), (diagram + diagram).total()) == (3 * 39, 3 * 22)
