"""Property-test a semiring: its laws, its answers, and the canonical form."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hypothesis import strategies as st

from aomdd.compiling import METHODS, compile
from aomdd.diagram import Diagram, views_of
from aomdd.extensions.registry import resolve
from aomdd.model.factor import Factor
from aomdd.model.model import Model
from aomdd.semirings.base import Semiring, defines
from aomdd.solver import Solver
from aomdd.storing import load
from aomdd.support import jit
from aomdd.support.errors import AomddError
from aomdd.testing import strategies
from aomdd.testing.answers import Comparison, comparisons, manager_comparisons, solver_comparisons
from aomdd.testing.canonicity import check_same
from aomdd.testing.laws import homomorphism_laws, laws, product_laws
from aomdd.testing.reference import BruteForce, close, entry_value
from aomdd.testing.running import reproducer_on_failure, require, run_check, tolerance_of

_LONGEST_PRODUCT = 24


def check_semiring(
    semiring: str | Semiring,
    values: st.SearchStrategy[Any] | None = None,
    *,
    max_examples: int = 50,
) -> None:
    """Property-test a semiring, and raise `AssertionError` if it does not work.

    This tests the semiring laws and those of each optional member, also on powers and long
    products. On small random models, it then compares every query that the semiring supports with
    brute force: on a diagram, with the operations both interpreted and compiled, in a `Solver`, and
    in a `Manager`. It also saves and loads diagrams and, if the semiring defines `divide`, checks
    that they are canonical. The same call always tries the same examples.

    Parameters
    ----------
    semiring : str or Semiring
        The semiring, or its registered name.
    values : hypothesis.strategies.SearchStrategy, optional
        A strategy for table entries. The default draws small numbers or truth values, of the type
        of the semiring's one.
    max_examples : int, default 50
        The number of models to try. The laws are tried on ten times as many examples.

    Raises
    ------
    AssertionError
        If a check fails. The message shows the values that break a law, or a small model as code.
    AomddError
        If the name is unknown, or `values` is omitted and the semiring's one is not a number or a
        truth value.

    Examples
    --------
    >>> import aomdd.testing
    >>> from hypothesis import strategies
    >>> class Bottleneck(aomdd.Semiring):
    ...     name, zero, one = "bottleneck", 0, 9
    ...     def add(self, a, b): return max(a, b)
    ...     def multiply(self, a, b): return min(a, b)
    >>> aomdd.testing.check_semiring(Bottleneck(), strategies.integers(0, 9), max_examples=5)
    """
    resolved: Semiring = resolve("semiring", semiring)
    entries, tolerance = strategies.entry_strategy(resolved, values), tolerance_of(resolved)

    def check_laws(data: st.DataObject) -> None:
        x, y, z = (data.draw(entries) for _ in range(3))
        a, b, c = (entry_value(resolved, entry) for entry in (x, y, z))
        for law, left, right in laws(resolved, a, b, c):
            problem = f"{law} fails for a={a!r}, b={b!r}, c={c!r}: {left!r} != {right!r}"
            require(close(left, right, tolerance), problem)
        for law, left, right in homomorphism_laws(resolved, x, y):
            problem = f"{law} fails for x={x!r}, y={y!r}: {left!r} != {right!r}"
            require(close(left, right, tolerance), problem)

    def check_long_products(data: st.DataObject) -> None:
        drawn = data.draw(st.lists(entries, min_size=1, max_size=_LONGEST_PRODUCT))
        factors = [entry_value(resolved, entry) for entry in drawn]
        for law, left, right in product_laws(resolved, factors):
            require(left == right, f"{law} fails for the values {factors!r}")

    def agree(found: Iterator[Comparison]) -> None:
        for query, got, expected in found:
            problem = f"{query} is {got!r}, but brute force gives {expected!r}"
            require(close(got, expected, tolerance), problem)

    def check_diagrams(data: st.DataObject) -> None:
        model = data.draw(strategies.models(resolved, values, max_variables=4, max_factors=4))
        tree, reference = data.draw(strategies.pseudo_trees(model)), BruteForce(model)
        evidence = data.draw(strategies.evidence(model))
        with reproducer_on_failure(tree, evidence, model=model):
            diagram = compile(model, pseudo_tree=tree)
            for choice in ("never", "always")[: 1 + (resolved.dtype is not None)]:
                with jit.for_plugins(choice):
                    agree(comparisons(diagram, reference, evidence))
            solver = Solver(model, max_memory=data.draw(st.sampled_from([None, 1])))
            agree(solver_comparisons(model, solver, reference, evidence))
            agree(manager_comparisons(model, diagram, reference))
            require("disagrees" not in diagram.execution.reason, diagram.execution.reason)
            _check_saving(diagram)
            _check_different(diagram, model, reference)
        rewritten = data.draw(strategies.rewrites(model, values))
        with reproducer_on_failure(tree, evidence, model=model, equivalent=rewritten):
            for method in METHODS:
                check_same(diagram, compile(rewritten, pseudo_tree=tree, method=method))

    subject = f"the semiring {resolved.name!r}"
    run_check(subject, check_laws, 10 * max_examples)
    run_check(subject, check_long_products, max_examples)
    run_check(subject, check_diagrams, max_examples)


def _check_saving(diagram: Diagram) -> None:
    """Check that saving and loading gives an identical circuit, if the diagram can be saved."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            diagram.save(path := Path(folder, "saved.aomdd"))
        except AomddError:
            if defines(diagram.semiring, "serialize"):
                raise
            return  # Saving these values needs `serialize`, which is optional.
        loaded = load(path, semiring=diagram.semiring)
    same = views_of(loaded).circuit.is_identical(views_of(diagram).circuit)
    require(same, "saving and loading changes the diagram")


def _check_different(diagram: Diagram, model: Model, reference: BruteForce) -> None:
    """Check that forbidding a state of a solution gives a diagram that is not equivalent."""
    for solution in reference.solutions()[-1:]:
        for name, state in list(solution.items())[-1:]:
            if not close(reference.value(solution), diagram.semiring.zero):
                factors = [*model.factors, Factor.forbidden([name], [(state,)])]
                other = compile(
                    Model(model.variables, factors, model.semiring), pseudo_tree=diagram.pseudo_tree
                )
                require(not diagram.equivalent(other), "different functions count as equivalent")
