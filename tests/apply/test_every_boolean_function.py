"""Each operation of a manager on all 256 Boolean functions of three variables.

The reference is the truth table, as an integer whose bit 4a + 2b + c is the value at (a, b, c).
"""

import itertools

import numpy as np
import pytest

import aomdd
from aomdd import Factor, Model, PseudoTree

NAMES = "abc"
POINTS = list(itertools.product((0, 1), repeat=3))
SUBSETS = ["".join(s) for size in range(4) for s in itertools.combinations(NAMES, size)]
TREES = {
    "chain": PseudoTree.chain("bca"),
    "fork": PseudoTree({"a": None, "b": "a", "c": "a"}),
    "two roots": PseudoTree({"a": None, "b": "a", "c": None}),
    "three roots": PseudoTree(dict.fromkeys(NAMES)),
}
CONNECTIVES = {
    "and": (lambda f, g: f & g, lambda s, t: s & t),
    "or": (lambda f, g: f | g, lambda s, t: s | t),
    "xor": (lambda f, g: f ^ g, lambda s, t: s ^ t),
    "implies": (lambda f, g: f.implies(g), lambda s, t: 255 & ~s | t),
    "product": (lambda f, g: f * g, lambda s, t: s & t),
    "sum": (lambda f, g: f + g, lambda s, t: s | t),
}


def array_of(table):
    return np.array([table >> bit & 1 for bit in range(8)], bool).reshape(2, 2, 2)


def table_of(array):
    return sum(int(v) << bit for bit, v in enumerate(np.broadcast_to(array, (2, 2, 2)).ravel()))


def fits(table, tree):
    """Whether the solutions are all combinations of their parts on the paths of the tree."""
    array, joined = array_of(table), True
    for leaf in (name for name in NAMES if not tree.children(name)):
        path = {leaf, tree.parents[leaf], tree.parents.get(tree.parents[leaf])}
        others = tuple(axis for axis, name in enumerate(NAMES) if name not in path)
        joined = joined & array.any(axis=others, keepdims=True)
    return table_of(joined) == table


class World:
    def __init__(self, tree):
        self.tree = tree
        self.manager = aomdd.Manager(dict.fromkeys(NAMES, 2), pseudo_tree=tree)
        self.functions = {
            table: self.manager.factor(Factor(list(NAMES), array_of(table)))
            for table in range(256)
            if fits(table, tree)
        }

    def check(self, table, operation, *operands):
        """The operation gives the function of this table or, if that does not fit, is refused."""
        try:
            found = operation(*operands)
        except aomdd.AomddError as error:
            assert table not in self.functions and "separates" in str(error)
        else:
            assert found == self.functions[table]


@pytest.fixture(params=TREES)
def world(request):
    return World(TREES[request.param])


def test_functions_are_distinct_and_give_the_compiled_diagram(world):
    assert len(set(world.functions.values())) == len(world.functions)
    for table in range(256):
        world.check(table, world.manager.factor, Factor(list(NAMES), array_of(table)))
    for table, f in world.functions.items():
        array, diagram = array_of(table), f.to_diagram()
        found = [tuple(solution.values()) for solution in diagram.solutions()]
        assert sorted(found) == [point for point in POINTS if array[point]]
        model = Model(dict.fromkeys(NAMES, 2), [Factor(list(NAMES), array)], "boolean")
        compiled = aomdd.compile(model).restructure(world.tree)
        assert diagram.fingerprint() == compiled.fingerprint()
        assert world.manager.from_diagram(compiled) == f
        assert (f.node_count, f.count(), f.total()) == (compiled.node_count, array.sum(), table > 0)
        assert f.support == {n for i, n in enumerate(NAMES) if (array != np.flip(array, i)).any()}


@pytest.mark.parametrize("name", CONNECTIVES)
def test_binary_operations(world, name):
    operation, reference = CONNECTIVES[name]
    for (s, f), (t, g) in itertools.product(world.functions.items(), repeat=2):
        world.check(reference(s, t), operation, f, g)


@pytest.mark.slow
@pytest.mark.parametrize("place", range(3))
def test_ite_for_all_pairs_of_operands_and_a_changing_third(world, place):
    tables = list(world.functions)
    for number, pair in enumerate(itertools.product(tables, repeat=2)):
        s, t, u = (*pair[:place], tables[number * 7919 % 10007 % len(tables)], *pair[place:])
        world.check(s & t | ~s & u, world.manager.ite, *(world.functions[x] for x in (s, t, u)))


def test_negation_and_quantifiers(world):
    for table, f in world.functions.items():
        world.check(255 - table, f.__invert__)
        for names in SUBSETS:
            axes = tuple(map(NAMES.index, names))
            some = table_of(array_of(table).any(axis=axes, keepdims=True))
            world.check(some, f.exists, list(names))
            world.check(some, f.sum_out, list(names))
            every = table_of(array_of(table).all(axis=axes, keepdims=True))
            world.check(every, f.forall, list(names))


def test_restrict_and_rename(world):
    for table, f in world.functions.items():
        array = array_of(table)
        for states in itertools.product((0, 1, None), repeat=3):
            index = tuple(slice(None) if s is None else slice(s, s + 1) for s in states)
            given = {name: s for name, s in zip(NAMES, states) if s is not None}
            world.check(table_of(array[index]), f.restrict, given)
        for targets in itertools.product(range(3), repeat=3):
            renamed = array[tuple(np.indices((2, 2, 2))[list(targets)])]
            names = {old: NAMES[new] for old, new in zip(NAMES, targets) if old != NAMES[new]}
            world.check(table_of(renamed), f.rename, names)


def test_minimal_solutions_and_minimize(world):
    for table, f in world.functions.items():
        solutions = [point for point in POINTS if array_of(table)[point]]
        minimal = [
            p
            for p in solutions
            if not any(q != p and all(map(int.__le__, q, p)) for q in solutions)
        ]
        found = f.to_diagram().minimal_solutions().solutions()
        assert sorted(tuple(solution.values()) for solution in found) == minimal
        small = f.to_diagram().minimize()
        assert small.node_count <= f.node_count and world.manager.from_diagram(small) == f
