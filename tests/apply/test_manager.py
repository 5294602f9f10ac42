"""A manager's memory, budgets, errors and reordering, and functions too large for full tables."""

import copy
import functools
import itertools
import math
import operator
import pickle
import random
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import pytest

import aomdd
from aomdd import Factor, Manager, Model, PseudoTree
from aomdd.apply import machine
from aomdd.apply.store import NodeStore
from helpers import PAPER_TREE, Bottleneck, corpus_file, paper_example


def any_of(functions):
    return functools.reduce(operator.or_, functions)


def pairs_manager(count):
    """All x before all y, the worst order for `pairs`."""
    return Manager({f"{letter}{i}": 2 for letter in "xy" for i in range(count)})


def pairs(manager, count):
    return any_of(manager.var(f"x{i}") & manager.var(f"y{i}") for i in range(count))


def queens(size):
    cells = list(itertools.product(range(size), repeat=2))
    manager = Manager({str(cell): 2 for cell in cells})
    at = {cell: manager.var(str(cell)) for cell in cells}
    board = manager.one
    for row in range(size):
        board &= any_of(at[row, column] for column in range(size))
    for a, b in cells:
        attacked = [
            at[c, d]
            for c, d in cells
            if (a, b) != (c, d) and (a == c or b == d or abs(a - c) == abs(b - d))
        ]
        board &= at[a, b].implies(~any_of(attacked))
    return board


def test_queens_interpreted_and_compiled(kernels, monkeypatch):
    interpreted = []
    original = machine.run_tasks._interpret
    monkeypatch.setattr(
        machine.run_tasks, "_interpret", lambda *given: interpreted.append(1) or original(*given)
    )
    size, solutions = (5, 10) if kernels == "interpreted" else (8, 92)
    board = queens(size)
    assert board.count() == solutions and bool(interpreted) == (kernels == "interpreted")
    assert size == 5 or board.node_count == 2451  # as in CUDD


def test_the_papers_example_has_its_18_nodes():
    model = paper_example()
    for tree, nodes in ((PAPER_TREE, 18), (None, 27)):
        manager = Manager(model.variables, pseudo_tree=tree)
        f = math.prod(map(manager.factor, model.factors), start=manager.one)
        assert (f.node_count, f.count()) == (nodes, 16)


@pytest.mark.slow
@pytest.mark.parametrize("semiring", ["sum-product", "log"])
def test_a_bayesian_network_by_its_factors(semiring):
    model = aomdd.read(corpus_file("bayes/hepar2.bif.gz"))
    compiled = aomdd.compile(model, semiring)
    manager = Manager(model.variables, semiring, compiled.pseudo_tree)
    f = math.prod(map(manager.factor, model.factors), start=manager.one)
    assert f == manager.from_diagram(compiled) and f.node_count == compiled.node_count
    assert f.sum_out(model.variables).total(compiled.best().assignment) == pytest.approx(
        compiled.total(), abs=1e-9
    )


def test_reachability_in_a_counter_that_adds_six():
    bits = 7
    now, then = ([f"{letter}{i}" for i in range(bits)] for letter in "st")
    manager = Manager({name: 2 for pair in zip(now, then) for name in pair})
    step, carry = manager.one, manager.zero
    for i, (s, t) in enumerate(zip(map(manager.var, now), map(manager.var, then))):
        addend = manager.constant(bool(6 >> i & 1))
        step &= ~(t ^ s ^ addend ^ carry)
        carry = manager.ite(carry, s | addend, s & addend)
    reached, before = ~any_of(map(manager.var, now)), manager.zero
    while reached != before:
        before = reached
        reached |= (reached & step).exists(now).rename(dict(zip(then, now)))
    assert reached == ~manager.var("s0")


def test_nothing_recurses_on_the_depth():
    count = 3 * sys.getrecursionlimit()
    names = [f"x{i}" for i in range(count)]
    manager = Manager(dict.fromkeys(names, 2))
    parity = functools.reduce(operator.xor, map(manager.var, reversed(names)))
    assert (~parity).node_count == 2 * count - 1 and parity.count() == 2 ** (count - 1)
    assert parity.restrict({names[-1]: 1}) == ~parity.restrict({names[-1]: 0})
    assert parity.exists(names[-1]) == manager.one and parity.forall(names) == manager.zero
    assert manager.from_diagram(parity.to_diagram()) == parity


def test_totals_beyond_the_range_of_floats():
    names = [f"x{i}" for i in range(1200)]
    manager = Manager(dict.fromkeys(names, 2), "sum-product")
    f = math.prod(
        (manager.factor(Factor([n], [0.01, 0.03])) for n in names[::-1]), start=manager.one
    )
    assert f.to_diagram().log10_total() == pytest.approx(1200 * math.log10(0.04))
    assert f.sum_out(names).to_diagram().log10_total() == pytest.approx(1200 * math.log10(0.08))


def test_costs_lose_no_digits_to_a_large_bonus():
    manager = Manager({"x": 2, "y": 2}, "min-sum")
    exact = manager.factor(Factor(["y"], [10**20, 10**20 + 1]))
    f = manager.factor(Factor(["x"], [-1e15, 0])) * manager.factor(Factor(["y"], [math.pi, math.e]))
    assert f.total({"x": 1}) == pytest.approx(math.e, rel=1e-12)
    assert exact.total({"y": 1}) == 10**20 + 1


def test_a_negative_weight_leaves_other_functions_as_they_were():
    manager = Manager({"x": 2}, "sum-product")
    f = manager.factor(Factor(["x"], [1, 3]))
    assert f + manager.constant(-1) * f == manager.zero
    assert len(f.to_diagram().sample(3)) == 3


def test_a_sum_fits_a_tree_even_if_its_first_terms_do_not():
    tree = PseudoTree({"a": None, "b": "a", "c": "a"})
    manager = Manager({"a": 4, "b": 2, "c": 2}, "rational", tree)
    f = manager.factor(Factor.predicate(list("ab"), lambda a, b: a % 2 == b))
    f *= manager.factor(Factor.predicate(list("ac"), lambda a, c: c == (0, 1, 1, 0)[a]))
    assert f.sum_out("a") == manager.one
    with pytest.raises(aomdd.AomddError, match="separates 'b' from 'c'"):
        manager.var("b") + manager.var("c")


@pytest.mark.parametrize(
    "factor",
    [
        Factor.formula("a ^ b -> c | d & e"),
        Factor.linear(list("abcde"), [3, 1, 4, 1, 5], "<=", 7),
        Factor.parity(list("edca")),
        Factor.noisy_or(["a", "b", "e"], "c", [0.5, 0.25, 0.125]),
    ],
    ids=["formula", "linear", "parity", "gate"],
)
def test_global_factors(factor):
    variables = dict.fromkeys("abcde", 2)
    f = Manager(variables, "rational").factor(factor)
    assert f.to_diagram().equivalent(aomdd.compile(Model(variables, [factor], "rational")))


def test_a_diagram_brings_its_evidence_and_its_bound():
    variables = {"x": ["p", "q"], "y": 3}
    model = Model(variables, [Factor(["x", "y"], [[1, 2, 9], [3, 8, 4]])], "min-sum", bound=8)
    manager = Manager({"y": [2, 1, 0], "z": 2, "x": ["q", "p"]}, "min-sum")
    f = manager.from_diagram(aomdd.compile(model, evidence={"x": "q"}))
    assert f == manager.var("x", "q") * manager.factor(Factor(["y"], [4, False, 3]))


def test_dead_nodes_and_values_are_collected(monkeypatch):
    monkeypatch.setattr("aomdd.apply.roots._LEAST_COLLECTED_BYTES", 1 << 16)
    manager, generator = pairs_manager(6), random.Random(0)
    kept = pairs(manager, 6)
    for _ in range(300):
        any_of(
            manager.var(f"x{i}") & manager.var(f"y{j}", generator.randrange(2))
            for i, j in enumerate(generator.sample(range(6), 6))
        )
        assert manager._table.store.used < 1 << 14
    assert kept == pairs(manager, 6) and hash(kept) == hash(pairs(manager, 6))
    weighted = Manager({"x": 2}, "rational")
    f = weighted.factor(Factor(["x"], [1, 2]))
    for _ in range(1000):
        f += weighted.one
    assert len(weighted._table.store.values) < 500 and f.total() == 2003


@pytest.mark.parametrize("limit", [{"max_memory": 20 << 20}, {"max_time": 0.05}], ids=str)
def test_the_manager_is_usable_after_a_budget_error(limit):
    manager = pairs_manager(40)
    small = pairs(manager, 10)
    with pytest.raises(aomdd.BudgetError, match="reorder"), aomdd.limits(**limit):
        pairs(manager, 40)
    assert small == pairs(manager, 10) and small.count() == (4**10 - 3**10) * 4**30


def test_dead_nodes_make_room_within_a_budget(monkeypatch):
    manager = pairs_manager(16)
    small = pairs(manager, 3)
    monkeypatch.setattr(manager._table, "_collect_at", math.inf)
    pairs(manager, 16)
    grow, refused = NodeStore._grow_nodes, []

    def refusing_once(store, more):
        if not refused:
            refused.append(store.used)
            raise aomdd.support.errors.OutOfMemory("full")
        grow(store, more)

    monkeypatch.setattr(NodeStore, "_grow_nodes", refusing_once)
    store = manager._table.store
    store.memory = store.memory._replace(nodes=store.memory.nodes[: store.used].copy())
    assert (~small).node_count == 14 and refused[0] > 100 * manager._table.store.used


def test_ctrl_c_at_any_line_leaves_the_manager_valid(monkeypatch):
    monkeypatch.setattr("aomdd.support.jit._interpreter_seconds_left", math.inf)
    monkeypatch.setattr("aomdd.apply.store._FIRST_CAPACITY", 16)
    tree = PseudoTree({"a": None, "b": "a", "c": "b", "d": "b"})
    table = [[1, 2], [3, 5]]

    def work(manager, f):
        g = (f * f + f * manager.var("a")).rename({"a": "b", "b": "a"}).sum_out("c")
        manager._table.collect()
        return g

    def interrupted(manager, f, lines):
        """Return True if the work has finished within this many lines."""

        def trace(frame, event, argument):
            nonlocal lines
            lines -= event == "line"
            if lines == 0 and event == "line":
                raise KeyboardInterrupt
            name = frame.f_code.co_filename
            return trace if "apply" in name or "value_table" in name else None

        earlier = sys.gettrace()
        sys.settrace(trace)
        try:
            work(manager, f)
        except KeyboardInterrupt:
            return False
        finally:
            sys.settrace(earlier)
        return True

    def start():
        manager = Manager(dict.fromkeys("abcd", 2), "counting", tree)
        return manager, manager.factor(Factor(list("ac"), table)) * manager.factor(
            Factor(list("bc"), table)
        )

    expected = work(*start()).to_diagram()
    for lines in itertools.count(1, 53):
        manager, f = start()
        has_finished = interrupted(manager, f, lines)
        assert work(manager, f) == manager.from_diagram(expected)
        if has_finished:
            break
    assert lines > 2000


def test_threads_take_turns():
    manager = pairs_manager(11)
    with ThreadPoolExecutor(4) as pool:
        counts = list(pool.map(lambda count: pairs(manager, count).count(), [11, 9, 10, 8] * 2))
    assert counts == [(4**n - 3**n) * 4 ** (11 - n) for n in [11, 9, 10, 8] * 2]


def test_reordering_keeps_functions_and_their_hashes(kernels):
    count = 5 if kernels == "interpreted" else 12
    manager = pairs_manager(count)
    f, x = pairs(manager, count), manager.var("y1", 0)
    by_function, before = {f: "pairs", x: "literal"}, f.to_diagram()
    manager.reorder()
    assert f.node_count == 2 * count and manager.pseudo_tree.depth == 2 * count
    assert by_function[pairs(manager, count)] == "pairs" and by_function[~manager.var("y1")]
    assert f.to_diagram().pseudo_tree == manager.pseudo_tree != before.pseudo_tree
    assert f.to_diagram().equivalent(before)


def test_reordering_keeps_the_forks():
    left, right = (
        [f"{letter}{i}" for letter in letters for i in range(4)] for letters in ("xy", "uv")
    )
    parents = {"top": None, **dict(zip(left, ["top", *left])), **dict(zip(right, ["top", *right]))}
    manager = Manager(dict.fromkeys(parents, 2), "rational", PseudoTree(parents))
    f = manager.var("top")
    for names in (left, right):
        for i in range(4):
            f *= manager.factor(Factor([names[i], names[i + 4]], [[1, 2], [Fraction(1, 3), i + 5]]))
    total, nodes = f.total(), f.node_count
    manager.reorder()
    assert f.total() == total and f.node_count == 25 < nodes
    assert len(manager.pseudo_tree.children("top")) == 2 and manager.pseudo_tree.depth == 9


@pytest.mark.filterwarnings("ignore:comparing can take exponential time")
def test_equality_without_divide():
    manager = Manager({"x": 2, "y": 2}, Bottleneck())
    x, y = (manager.factor(Factor([name], [2, 5])) for name in "xy")
    table = manager.factor(Factor(["x", "y"], [[2, 2], [2, 5]]))
    assert x * y == table and hash(x * y) == hash(table) and x * y != x


BOOLEAN, WEIGHTED = Manager({"x": 2, "c": ["r", "g"]}), Manager({"x": 2}, "sum-product")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: BOOLEAN.var("z"), "unknown variable 'z'"),
        (lambda: BOOLEAN.var("c"), r"not truth values; write var\('c', STATE\)"),
        (lambda: BOOLEAN.var("c", "b"), "unknown state 'b'"),
        (lambda: BOOLEAN.one & True, "expected a Function"),
        (lambda: BOOLEAN.one * WEIGHTED.one, "different managers"),
        (lambda: BOOLEAN.one == WEIGHTED.one, "different managers"),
        (lambda: ~WEIGHTED.one, "~ needs Boolean functions"),
        (lambda: WEIGHTED.one.exists("x"), "exists needs Boolean functions"),
        (lambda: WEIGHTED.constant("a"), "no sum-product value"),
        (lambda: WEIGHTED.factor([1, 2]), "expected a Factor"),
        (lambda: BOOLEAN.one.rename({"x": "c"}), "'x' cannot be renamed to 'c'"),
        (lambda: BOOLEAN.one.restrict(["x"]), "restrict needs a mapping"),
        (lambda: BOOLEAN.from_diagram(WEIGHTED.one.to_diagram()), "Diagram.map"),
        (lambda: WEIGHTED.from_diagram(aomdd.compile(Model({"x": 3}))), "has the states"),
        (lambda: WEIGHTED.from_diagram(aomdd.compile(Model({"w": 3}))), "unknown variable 'w'"),
        (lambda: Manager({"x": 2}, pseudo_tree=PseudoTree.chain("y")), "leaves out"),
        (lambda: BOOLEAN.reorder(0), "max_time must be a positive number"),
    ],
)
def test_errors(call, message):
    with pytest.raises(aomdd.AomddError, match=message):
        call()


def test_a_function_has_no_truth_value_and_stays_in_its_manager():
    f = BOOLEAN.var("x")
    with pytest.raises(TypeError, match=r"manager\.zero"):
        bool(f)
    with pytest.raises(TypeError, match="to_diagram"):
        pickle.dumps(f)
    assert copy.deepcopy([f]) == [f] and f != "x"
    assert repr(f) == "<Function of 1 variable, boolean: 1 meta-node>"


def test_other_objects_are_not_taken_for_functions():
    with pytest.warns(aomdd.AomddWarning, match="never equals 0"):
        assert BOOLEAN.zero != 0
    with pytest.raises(aomdd.AomddError, match="expected a Function, not 0"):
        sum([WEIGHTED.one, WEIGHTED.one])


@pytest.mark.parametrize("semiring", ["sum-product", "complex"])
def test_whole_numbers_cancel_although_they_were_normalised(semiring):
    manager = Manager({"x": 2}, semiring)
    for a, b in itertools.permutations(range(1, 12), 2):
        f = manager.factor(Factor(["x"], [a, b])) + manager.constant(-b)
        assert (f.count(), f.total({"x": 1})) == (1, 0)


def test_small_first_weights_do_not_underflow_in_plain_complex_numbers():
    names = [f"x{i}" for i in range(400)]
    factors = [Factor([name], [0.1, 0.9]) for name in reversed(names)]
    manager = Manager(dict.fromkeys(names, 2), "complex")
    f = math.prod(map(manager.factor, factors), start=manager.one)
    assert f.total() == pytest.approx(1)
    assert manager.from_diagram(aomdd.compile(Model(manager.variables, factors, "complex"))) == f


def test_variables_with_many_states_change_places():
    manager = Manager({"a": 20_000, "b": 20_000})
    f = manager.var("a", range(7000, 9000)) & ~manager.var("b", 5)
    swapped = manager.var("b", range(7000, 9000)) & ~manager.var("a", 5)
    assert f.rename({"a": "b", "b": "a"}) == swapped
