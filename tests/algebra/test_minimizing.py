"""Smaller pseudo trees, and minimal solutions."""

import itertools
import json
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import aomdd
from aomdd import Factor, Model, PseudoTree, testing
from aomdd.algebra import swapping
from aomdd.support.errors import OutOfMemory
from helpers import (
    BUILT_IN,
    Bottleneck,
    assert_function,
    corpus_file,
    function_of,
    grid,
    on_any_tree,
)


def pairs(count):
    """A function whose diagram is exponential in the order of the chain."""
    names = [f"{letter}{i}" for letter in "xy" for i in range(count)]
    formula = Factor.formula(" | ".join(f"x{i} & y{i}" for i in range(count)))
    model = Model(dict.fromkeys(names, 2), [formula], "boolean")
    return aomdd.compile(model, pseudo_tree=PseudoTree.chain(names))


@pytest.mark.parametrize("semiring", [*BUILT_IN, Bottleneck()], ids=str)
@given(data=st.data())
def test_minimize_keeps_the_function_and_is_no_larger(semiring, data):
    model = data.draw(testing.models(semiring, max_variables=6, max_factors=8))
    evidence = data.draw(testing.evidence(model))
    order = PseudoTree.chain(data.draw(st.permutations(list(model.variables))))
    diagram = aomdd.compile(model, evidence=evidence, pseudo_tree=order)
    small = diagram.minimize()
    assert_function(small, function_of(model, evidence))
    assert small.node_count <= diagram.node_count and small.evidence == diagram.evidence
    if diagram.is_canonical:
        assert small.is_canonical
        assert diagram.restructure(small.pseudo_tree).node_count == small.node_count


def test_truth_values_are_swapped_by_the_kernel(kernels, monkeypatch):
    calls, kernel = [], swapping._swap
    monkeypatch.setattr(swapping, "_swap", lambda *given: calls.append(1) or kernel(*given))
    count = 5 if kernels == "interpreted" else 13
    small = pairs(count).minimize()
    assert calls and small.node_count == 2 * count and small.count() == 4**count - 3**count


def test_parts_that_one_table_hides_are_split():
    generator = np.random.default_rng(0)
    left, right = generator.uniform(1, 2, (2, 2, 2, 2, 2))
    table = np.einsum("haceg,hbdf->habcdefg", generator.uniform(1, 2, (2,) * 5), left * right)
    model = Model(dict.fromkeys("habcdefg", 2), [Factor(list("habcdefg"), table)])
    diagram = aomdd.compile(model, pseudo_tree=PseudoTree.chain("abcdefgh"))
    small = diagram.minimize()
    assert len(small.pseudo_tree.children("h")) == 2 and small.pseudo_tree.depth == 5
    assert small.node_count == 1 + 2 * 15 + 2 * 7 and small.equivalent(diagram)


def test_a_grid_on_a_chain_gets_branches():
    model = grid(4, 5)
    diagram = aomdd.compile(model, pseudo_tree=PseudoTree.chain(model.variables))
    small = diagram.minimize()
    assert small.node_count < diagram.node_count / 2 and small.equivalent(diagram)


def test_minimize_stops_in_time_or_where_memory_ends(monkeypatch):
    diagram = pairs(8)
    assert diagram.minimize(max_time=1e-9).node_count == diagram.node_count
    kernel, calls = swapping._swap, itertools.count()

    def short_of_memory(*given):
        if next(calls) % 5 == 4:
            raise OutOfMemory("full")
        return kernel(*given)

    monkeypatch.setattr(swapping, "_swap", short_of_memory)
    small = diagram.minimize()
    monkeypatch.undo()
    assert small.node_count < diagram.node_count and small.equivalent(diagram)


def test_minimize_keeps_the_bound_and_auxiliary_variables():
    costs = [Factor(list(pair), [[0, 2], [3, 1]]) for pair in ("ac", "bd")]
    model = Model(dict.fromkeys("abcd", 2), costs, "min-sum", bound=3)
    small = aomdd.compile(model, pseudo_tree=PseudoTree.chain("abcd")).minimize()
    assert (small.bound, small.count(), small.node_count) == (3, 6, 6)
    causes = {f"c{i}": 0.01 * (i + 1) for i in range(40)}
    factors = [
        Factor.noisy_or(list(causes), "e", causes),
        *(Factor([name], [0.9, 0.1]) for name in causes),
    ]
    diagram = aomdd.compile(Model(dict.fromkeys([*causes, "e"], 2), factors))
    small = diagram.minimize()
    assert small.total({"e": 0}) == pytest.approx(np.prod([1 - p / 10 for p in causes.values()]))
    assert list(small.variables) == list(diagram.variables) and small.count() == diagram.count()


def test_the_command_minimizes(run, tmp_path):
    pairs(6).save(tmp_path / "large.aomdd")
    output = tmp_path / "small.aomdd"
    arguments = "compile", tmp_path / "large.aomdd", "-o", output, "--minimize"
    status, text, errors = run(*arguments, "--json", "--max-time", 600)
    assert (status, errors) == (0, "") and aomdd.load(output).node_count == 12
    assert (json.loads(text)["nodes"], json.loads(text)["nodes_before"]) == (12, 126)
    assert "minimized from 126 meta-nodes" in run(*arguments)[1]


def minimal_sets(sets):
    return {a for a in sets if not any(b < a for b in sets)}


def true_sets(solutions, true=(1,)):
    return [frozenset(name for name in s if s[name] in true) for s in solutions]


@given(data=st.data(), seed=st.integers(0, 2**32))
def test_minimal_solutions_against_brute_force(data, seed):
    generator = random.Random(seed)
    kinds = [[0, 1], [True, False], ["yes", "no"]]
    variables = {f"v{i}": generator.choice(kinds) for i in range(9)}
    scopes = [generator.sample(list(variables), generator.choice([2, 3])) for _ in range(8)]
    clauses = [Factor.clause({n: generator.choice(variables[n]) for n in s}) for s in scopes]
    model = Model(variables, clauses, generator.choice(["boolean", "sum-product", "min-sum"]))
    evidence = {"v0": variables["v0"][0]} if generator.random() < 0.3 else {}
    found = on_any_tree(data, model, evidence).minimal_solutions()
    expected = minimal_sets(true_sets(testing.BruteForce(model).solutions(evidence), (1, "yes")))
    listed = true_sets(found.solutions(), (1, "yes"))
    assert len(listed) == found.count() == len(expected) and set(listed) == expected
    assert (found.variables, found.evidence) == (model.variables, evidence)


def test_the_minimal_solutions_of_a_vote_are_counted():
    names = [f"x{i}" for i in range(60)]
    vote = Factor.linear(names, [1] * 60, ">=", 30)
    minimal = aomdd.compile(Model(dict.fromkeys(names, 2), [vote], "boolean")).minimal_solutions()
    assert minimal.count() == 118264581564861424  # 60 choose 30


@pytest.mark.slow
def test_minimal_configurations_by_a_sat_solver():
    solvers = pytest.importorskip("pysat.solvers")
    path = corpus_file("cnf/busybox.dimacs")
    clauses = pytest.importorskip("pysat.formula").CNF(from_file=str(path)).clauses
    minimal = aomdd.compile(aomdd.read(path)).minimal_solutions()
    with solvers.Solver(bootstrap_with=clauses) as solver:
        found = [[i if v else -i for i, v in enumerate(s.values(), 1)] for s in minimal.solutions()]
        assert all(solver.solve(literals) for literals in found)
        sets = [frozenset(literal for literal in literals if literal > 0) for literals in found]
        assert len(minimal_sets(sets)) == len(sets) > 1
        for members in sets:
            solver.add_clause([-literal for literal in members])
        assert not solver.solve()  # every configuration contains one of them


@pytest.mark.parametrize("states", [3, ["red", "green"], [1]], ids=str)
def test_minimal_solutions_need_truth_values(states):
    with pytest.raises(aomdd.AomddError, match=r"'x' has the states .* a false and a true state"):
        aomdd.compile(Model({"x": states})).minimal_solutions()
