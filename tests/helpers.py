"""Models and helpers that several test files use."""

import itertools
import math
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import aomdd
from aomdd import Factor, Model, PseudoTree, testing
from aomdd.support.errors import OutOfMemory
from aomdd.testing import BruteForce
from aomdd.testing.reference import close

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "tests" / "samples"
CORPUS = Path(os.environ.get("AOMDD_CORPUS", ROOT.parent / "shared" / "corpus"))
EXAMPLES = int(os.environ.get("EXAMPLES", "16"))
BUILT_IN = ["sum-product", "max-product", "min-sum", "max-sum", "boolean", "rational"]
WEIGHTED = ["sum-product", "max-product", "boolean", "rational"]

PAPER_TREE = PseudoTree(dict(zip("ABCDEFGH", [None, *"ABCCBFF"])))


class Bottleneck(aomdd.Semiring):
    """No divide, so nothing is normalised."""

    name, zero, one = "bottleneck", 0, 6
    zero_divisors = False
    add = staticmethod(max)
    multiply = staticmethod(min)


def assert_function(diagram, expected):
    names = list(diagram.variables)
    for states in itertools.product(*diagram.variables.values()):
        at = dict(zip(names, states))
        assert close(diagram.value(at), expected(at))


def function_of(model, evidence=None):
    reference = BruteForce(model)
    values = {tuple(at.values()): value for at, value in reference.values(evidence)}
    return lambda at: values.get(tuple(at[n] for n in model.variables), reference.semiring.zero)


def on_any_tree(data, model, evidence=None):
    return aomdd.compile(
        model, evidence=evidence, pseudo_tree=data.draw(testing.pseudo_trees(model))
    )


def corpus_file(name):
    if not (CORPUS / name).is_file():
        pytest.skip("the reference corpus is absent")
    return CORPUS / name


def paper_example():
    """The constraint network of the paper's section 4.1."""
    constraints = {
        "FH": lambda f, h: f or h,
        "AH": lambda a, h: a or not h,
        "ABG": lambda a, b, g: a ^ b ^ g,
        "FG": lambda f, g: f or g,
        "BF": lambda b, f: b or f,
        "AE": lambda a, e: a or e,
        "CE": lambda c, e: c or e,
        "CD": lambda c, d: c ^ d,
        "BC": lambda b, c: b or c,
    }
    factors = [Factor.predicate(list(scope), test) for scope, test in constraints.items()]
    return Model(dict.fromkeys("ABCDEFGH", 2), factors, "boolean")


def grid(rows, columns, size=2, seed=0):
    """A Markov network with random positive tables."""
    generator = np.random.default_rng(seed)
    cells = list(itertools.product(range(rows), range(columns)))
    factors = [
        Factor([f"{r},{c}", f"{r + dr},{c + dc}"], generator.uniform(0.5, 1.5, (size, size)))
        for r, c in cells
        for dr, dc in ((0, 1), (1, 0))
        if r + dr < rows and c + dc < columns
    ]
    return Model({f"{r},{c}": size for r, c in cells}, factors)


def sprinkler():
    return aomdd.read(SAMPLES / "lawn.bif")


def sorted_rows(assignments):
    return sorted(tuple(assignment.items()) for assignment in assignments)


def distribution(reference, evidence=None):
    """The assignments with their probabilities, as floats."""
    values = [(at, float(value)) for at, value in reference.values(evidence)]
    total = math.fsum(value for _, value in values)
    return [(at, value / total) for at, value in values]


def python(*arguments, env=None, **options):
    """Run a new interpreter."""
    environment = {**os.environ, "PYTHONPATH": str(ROOT / "tests"), **(env or {})}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=environment, **options)


def random_pgmpy_network(seed, spaced_names=False, rounded=False):
    """Six variables with binned, named and numbered states, and up to three parents each."""
    pytest.importorskip("pgmpy")
    import pandas as pd
    from pgmpy.factors.discrete import TabularCPD
    from pgmpy.models import DiscreteBayesianNetwork

    generator = np.random.default_rng(seed)
    kinds = [
        list(pd.cut([1], [0, 5, 10, 99]).categories),
        ["no", "so so", "yes"],
        [0, 1],
        ["b", "a"],
    ]
    names = [
        f"{letter} x" if spaced_names else str(letter)
        for letter in generator.permutation([*"abcdef"])
    ]
    states = {name: kinds[generator.integers(4)] for name in names}
    network = DiscreteBayesianNetwork()
    network.add_nodes_from(names)
    for number, name in enumerate(names):
        parents = [names[i] for i in generator.permutation(number)[: generator.integers(4)]]
        sizes = [len(states[parent]) for parent in parents]
        table = generator.dirichlet(np.ones(len(states[name])), math.prod(sizes)).T
        table *= generator.uniform(0.992, 1.008, table.shape[1]) if rounded else 1
        network.add_edges_from((parent, name) for parent in parents)
        own = {variable: states[variable] for variable in (name, *parents)}
        network.add_cpds(TabularCPD(name, len(table), table, parents, sizes, state_names=own))
    return network


WAYS_OF_SOLVING = ["as planned", "cutset", "segments", "search", "splitting", "kernels"]


@contextmanager
def solving_by(way):
    """Make a solver treat small models as it does large ones. Gives its arguments."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("aomdd.factorgraph.subgraphs._SMALL_PART_BITS", 12 * (way == "as planned"))
        if way in ("cutset", "segments", "kernels"):
            patch.setattr("aomdd.contraction.network._LARGEST_CLAUSE_TABLE", 8)
            patch.setattr("aomdd.contraction.network._LARGEST_SPARSE_TABLE", 8)
            patch.setattr("aomdd.contraction.slice_blocks._SECONDS_PER_BLOCK", 5e-4)
            patch.setattr("aomdd.contraction.planner._CHEAP_SECONDS", 0.02)
        if way == "kernels":
            patch.setattr("aomdd.contraction.tensor._WORTH_KERNELS", -1)
            patch.setattr("aomdd.contraction.pairwise._WORTH_A_KERNEL", 0)
            patch.setattr("aomdd.contraction.pairwise._BLOCK", 4)
            patch.setattr("aomdd.contraction.pairwise._STEPS_PER_PIECE", 16)
            patch.setattr("aomdd.contraction.pairwise._BLAS_STEPS_PER_PIECE", 16)
            patch.setattr("aomdd.contraction.strided._RUN", 4)
            patch.setattr("aomdd.contraction.strided._SHORTEST_RUN", 3)
            patch.setattr("aomdd.contraction.strided._TILE_ROWS", 3)
        if way in ("search", "splitting"):
            patch.setattr("aomdd.solving.engine.is_worth_searching", lambda *_: True)
            patch.setattr("aomdd.solving.engine._WIDEST_STAGED_TABLES", -1)
            patch.setattr("aomdd.solving.engine._LEAST_DENSE_GROUP", 2)
            patch.setattr("aomdd.solving.engine._LARGEST_DENSE_BORDER", 4)
            patch.setattr("aomdd.contraction.planner.Planner.seconds_within", lambda *_: math.inf)
        if way == "splitting":
            patch.setattr(
                "aomdd.solving.portfolio._ContractionCompetitor.wins",
                _out_of_room_after_some_levels,
            )
        yield {"max_memory": {"cutset": 1, "segments": 700, "splitting": 64}.get(way)}


def _out_of_room_after_some_levels(rival, forecast):
    rival.split_variable = lambda: rival._variable_above(forecast.level)
    if forecast.level > 4:
        raise OutOfMemory
    return False


def tangled(generator, semiring, entries, count=7):
    """Loops in which simplification finds little, with zeros and every form of factor."""
    variables = {f"v{n}": tuple(range(generator.choice([2, 2, 2, 3]))) for n in range(count)}
    zeros = generator.choice([0, 0.05, 0.2])

    def entry():
        return False if generator.random() < zeros else entries[generator.integers(len(entries))]

    factors = []
    for _ in range(generator.integers(count, 2 * count)):
        form = generator.choice(["table"] * 5 + ["clause", "clause", "sparse"])
        arity = generator.integers(1, 4 if form == "table" else count + 1)
        scope = [str(name) for name in generator.permutation(list(variables))[:arity]]
        rows = list(itertools.product(*(variables[name] for name in scope)))
        if form == "table":
            table = {row: entry() for row in rows}
            factors.append(Factor.predicate(scope, lambda *row, table=table: table[row]))
        elif form == "clause":
            literals = dict(zip(scope, rows[generator.integers(len(rows))]))
            factors.append(Factor.clause(literals, generator.random() < 0.5 and entry()))
        else:
            listed = {rows[index]: entry() for index in generator.integers(len(rows), size=9)}
            factors.append(Factor.sparse(scope, listed, entry()))
    return Model(variables, factors, semiring)


@contextmanager
def never_as_tables(splits=False):
    """Treat small factors with structure as wide ones are."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("aomdd.model.factor_kinds.tables._SMALL_TABLE", 1)
        patch.setattr("aomdd.model.global_factors.gates.MOST_TALLIES", 1)
        if splits:
            patch.setattr("aomdd.model.global_factors.occurrences._MOST_TRANSITIONS_IN_A_LAYER", 0)
        else:
            patch.setattr("aomdd.model.global_factors.formulas._CLAUSES_PER_ATOM", 0)
            patch.setattr("aomdd.model.global_factors.formulas._ALWAYS_FEW", 0)
        yield
