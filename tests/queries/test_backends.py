"""Every public member of `Diagram` gives the same with auxiliary variables as with plain tables."""

import itertools
import math
import pickle
from collections.abc import Mapping, Sequence
from dataclasses import is_dataclass
from fractions import Fraction

import numpy as np
import pytest

import aomdd
from aomdd import Diagram, Factor, Model, PseudoTree, Solver
from aomdd.diagram import views_of
from aomdd.factorgraph import lowering
from aomdd.model.global_factors import gates
from aomdd.queries.policy import ConditionedFunction

CAUSES = ["a", "b", "c", "d"]
VARIABLES = dict.fromkeys([*CAUSES, "effect"], 2)
EVIDENCE = [{}, {"effect": 1, "b": 0}, {"a": {0: 2, 1: 3}, "c": {1}}]


def model():
    chances = [Fraction(n, 11) for n in (2, 3, 5, 7)]
    priors = [Factor([name], [Fraction(n, 23), 1]) for name, n in zip(CAUSES, (13, 17, 19, 29))]
    return Model(VARIABLES, [*priors, Factor.noisy_or(CAUSES, "effect", chances)])


def table(diagram):
    """Return the diagram's variables, and its value at every assignment to them."""
    names = sorted(diagram.variables)
    rows = itertools.product(*(diagram.variables[name] for name in names))
    return names, [diagram.value(dict(zip(names, row))) for row in rows]


def batch(diagram, evidence):
    found = [diagram.batch([evidence], ask) for ask in ("total", "marginals", "best")]
    return found[0].total, dict(found[1].marginals), found[2].best[0]


def sample(diagram, evidence):
    found = diagram.sample(4000, evidence, seed=0)
    expected = [states[1] for states in diagram.marginals(evidence).values()]
    return list(found[0]), np.allclose(found.indices.mean(axis=0), expected, atol=0.04)


def small():
    return aomdd.compile(Model({"a": 2}, [Factor(["a"], [1, 2])]))


def fingerprint(diagram, _):
    return diagram.map("boolean").restructure(PseudoTree.chain(list(VARIABLES))).fingerprint()


QUERIES = {
    **{
        name: getattr(Diagram, name)
        for name in [
            *("total", "log10_total", "marginals", "derivatives", "entropy", "best"),
            *("max_marginals", "counts", "options"),
        ]
    },
    "variables": lambda d, _: dict(d.variables),
    "semiring": lambda d, _: d.semiring.name,
    "pseudo_tree": lambda d, _: sorted(d.pseudo_tree),
    "evidence": lambda d, e: d.condition(e).evidence,
    "bound": lambda d, _: d.bound,
    "error_bound": lambda d, _: d.error_bound,
    "value": lambda d, _: table(d),
    "joint": lambda d, e: d.joint(["d", "effect"], e),
    "information": lambda d, e: d.information("d", e),
    "expected_cost": lambda d, e: d.expected_cost([Factor(["d", "effect"], [[1, 2], [3, 5]])], e),
    "evaluate": lambda d, _: d.evaluate("rational", {"a": [2, 3], "effect": {1: 7}}),
    "sample": sample,
    "top": lambda d, e: d.top(5, e),
    "marginal_map": lambda d, e: d.marginal_map(["a", "d"], e),
    "count": lambda d, e: (d.count(e), d.count(e, over=["a", "effect"])),
    "solutions": lambda d, e: sorted(sorted(row.items()) for row in d.solutions(e)),
    "conflict": lambda d, e: (d.conflict(e), d.conflict({**dict.fromkeys(CAUSES, 0), "effect": 1})),
    "batch": batch,
    "combine": lambda d, _: table(d.combine(small())),
    "add": lambda d, _: table(d.add(small())),
    "negate": lambda d, _: table(d.negate()),
    "condition": lambda d, e: (table(d.condition(e)), d.condition(e).best()),
    "sum_out": lambda d, _: table(d.sum_out("a")),
    "restructure": lambda d, _: table(d.restructure(PseudoTree.chain(list(VARIABLES)))),
    "minimize": lambda d, _: table(d.minimize()),
    "minimal_solutions": lambda d, e: table(d.condition(e).minimal_solutions()),
    "map": lambda d, _: table(d.map("max-product")),
    "equivalent": lambda d, _: (d.equivalent(aomdd.compile(model())), d.equivalent(small())),
    "counterexample": lambda d, _: sorted(d.counterexample(small())),
    "fingerprint": fingerprint,
}
# These describe or write the stored circuit, so they differ by design.
OF_THE_CIRCUIT = {
    *("node_count", "edge_count", "arc_count", "nbytes", "statistics", "execution", "is_canonical"),
    *("save", "write_nnf", "to_networkx", "to_dot", "draw"),
}
SHARED = ["total", "log10_total", "marginals", "joint", "best", "marginal_map", "count"]


def agree(found, expected):
    if is_dataclass(expected):
        return agree(vars(found), vars(expected))
    if isinstance(expected, Mapping):
        return set(found) == set(expected) and all(agree(found[k], expected[k]) for k in expected)
    if isinstance(expected, Sequence | np.ndarray) and not isinstance(expected, str):
        return len(found) == len(expected) and all(map(agree, found, expected))
    if isinstance(expected, float):
        return math.isclose(found, expected, rel_tol=1e-9, abs_tol=1e-12)
    return found == expected


@pytest.fixture(params=["compiled", "pickled", "loaded", "minimized"])
def diagrams(request, monkeypatch, tmp_path):
    """Return a diagram with auxiliary variables, and one of the same model as plain tables."""
    plain = aomdd.compile(model())
    monkeypatch.setattr(lowering, "is_small", lambda shape: False)
    monkeypatch.setattr(gates, "MOST_TALLIES", 0)
    diagram = aomdd.compile(model())
    if request.param == "pickled":
        diagram = pickle.loads(pickle.dumps(diagram))
    if request.param == "minimized":
        diagram = diagram.minimize()
    if request.param == "loaded":
        diagram.save(tmp_path / "gate.aomdd")
        diagram = aomdd.load(tmp_path / "gate.aomdd")
    stored = [len(views_of(each, for_sums=True).variables) for each in (diagram, plain)]
    assert stored[0] > stored[1] == len(VARIABLES)
    return diagram, plain


def test_every_public_member_is_covered():
    public = {name for name in dir(Diagram) if not name.startswith("_")}
    assert public == QUERIES.keys() | OF_THE_CIRCUIT


@pytest.mark.filterwarnings("ignore:this needs each entry")
@pytest.mark.parametrize("name", QUERIES)
def test_auxiliary_variables_change_no_answer(diagrams, name):
    for evidence in EVIDENCE:
        found, expected = (QUERIES[name](diagram, evidence) for diagram in diagrams)
        assert agree(found, expected), (evidence, found, expected)


@pytest.mark.parametrize("diagrams", ["compiled"], indirect=True)
@pytest.mark.parametrize("name", SHARED)
def test_a_solver_runs_the_same_method(diagrams, name):
    assert getattr(Solver, name) is getattr(Diagram, name)
    for evidence in EVIDENCE:
        assert agree(QUERIES[name](Solver(model()), evidence), QUERIES[name](diagrams[1], evidence))


def test_no_backend_has_rules_of_its_own():
    assert Diagram.__subclasses__() == []
    rules = {
        name for name, member in vars(ConditionedFunction).items() if hasattr(member, "__final__")
    }
    assert {"total", "marginals", "count", "impossible"} <= rules
    assert not any(rules & vars(kind).keys() for kind in ConditionedFunction.__subclasses__())
