"""Property tests for orderings and reduction rules."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import islice, product
from typing import Any

from hypothesis import strategies as st

from aomdd.circuit.pseudo_tree import PseudoTree
from aomdd.compiler.level import Level, Reduction
from aomdd.compiling import METHODS, compile
from aomdd.extensions.registry import resolve
from aomdd.model.model import Model
from aomdd.ordering.base import Graph, Ordering
from aomdd.semirings.base import Semiring, defines
from aomdd.semirings.costs import holds_costs
from aomdd.solver import Solver
from aomdd.testing import strategies
from aomdd.testing.reference import BruteForce, close
from aomdd.testing.rewriting import table_factor
from aomdd.testing.running import reproducer_on_failure, require, run_check, tolerance_of

_ATTEMPTS_TRIED = 3
_ROUNDING = 1e-9


def check_ordering(ordering: str | Ordering, *, max_examples: int = 50) -> None:
    """Property-test an ordering, and raise `AssertionError` if it does not work.

    On random graphs, disconnected ones included, `order` and the first `attempts` must return each
    vertex once, and the same order when they are asked again. Models that are compiled and solved
    with the ordering must agree with brute force.

    Parameters
    ----------
    ordering : str or Ordering
        The ordering, or its registered name.
    max_examples : int, default 50
        The number of graphs to try, and the number of models.

    Raises
    ------
    AssertionError
        If a check fails. The message shows a small graph or model on which it does.

    Examples
    --------
    >>> import aomdd.testing
    >>> aomdd.testing.check_ordering("min-fill", max_examples=5)
    """
    resolved: Ordering = resolve("ordering", ordering)

    def orders(arguments: tuple[Any, ...]) -> list[list[int]]:
        graph = Graph(*arguments)
        found = [list(resolved.order(graph))]
        for seconds, attempt in islice(resolved.attempts(graph), _ATTEMPTS_TRIED):
            require(seconds >= 0, f"an attempt cannot take {seconds!r} seconds")
            found.append(list(attempt(list(found[0]))))
        return found

    def check_graphs(data: st.DataObject) -> None:
        arguments = data.draw(_graph_arguments())
        try:
            found = orders(arguments)
            for order in found:
                is_whole = sorted(order) == list(range(len(arguments[0])))
                require(is_whole, f"the order {order} does not have each vertex once")
            require(found == orders(arguments), "the same graph and seed give different orders")
        except Exception as error:
            problem = error if isinstance(error, AssertionError) else repr(error)
            raise AssertionError(f"{problem} on aomdd.Graph{arguments!r}") from error

    def check_models(data: st.DataObject) -> None:
        model = data.draw(strategies.models("rational", max_variables=6))
        evidence = data.draw(strategies.evidence(model))
        with reproducer_on_failure(PseudoTree.chain(model.variables), evidence, model=model):
            expected = BruteForce(model).total(evidence)
            diagram = compile(model, evidence=evidence, ordering=resolved)
            totals = diagram.total(), Solver(model, ordering=resolved).total(evidence)
            require(totals == (expected, expected), f"the totals {totals} should be {expected}")

    for check in (check_graphs, check_models):
        run_check(f"the ordering {resolved.name!r}", check, max_examples)


@st.composite
def _graph_arguments(draw: st.DrawFn) -> tuple[Any, ...]:
    """Draw the arguments of a `Graph`, which are tuples so that an ordering cannot change them."""
    count = draw(st.integers(1, 12))
    scope = st.frozensets(st.integers(0, count - 1), min_size=2, max_size=4)
    scopes = draw(st.lists(scope, max_size=2 * count, unique=True)) if count > 1 else []
    sizes = draw(st.tuples(*[st.integers(2, 5)] * count))
    stages = draw(st.just((0,) * count) | st.tuples(*[st.integers(-1, 1)] * count))
    names = tuple(f"v{vertex}" for vertex in range(count))
    return names, sizes, tuple(scopes), stages, draw(st.integers(0, 3))


def check_reduction(
    reduction: str | Reduction,
    semiring: str | Semiring = "sum-product",
    values: st.SearchStrategy[Any] | None = None,
    *,
    max_examples: int = 50,
) -> None:
    """Property-test a reduction rule, and raise `AssertionError` if it does not work.

    Random models are compiled with the rule, alone and between the built-in ones. If the rule
    declares no error, every value must agree with brute force. Otherwise each must be within the
    errors that it has declared, and the compiler must not have had to raise one of those.

    Parameters
    ----------
    reduction : str or Reduction
        The rule, or its registered name.
    semiring : str or Semiring, default "sum-product"
        The semiring in which to try it.
    values : hypothesis.strategies.SearchStrategy, optional
        A strategy for table entries. For a semiring of floats, the default has weights that differ
        by various small amounts, so that a lossy rule finds nodes to merge.
    max_examples : int, default 50
        The number of models to try.

    Raises
    ------
    AssertionError
        If a check fails. The message shows a small model as code.

    Examples
    --------
    >>> import aomdd.testing
    >>> aomdd.testing.check_reduction("redundancy", max_examples=5)
    """
    rule: Reduction = resolve("reduction", reduction)
    own: Semiring = resolve("semiring", semiring)
    if values is None and isinstance(own.zero, float):
        values = st.sampled_from([0.5, 0.5001, 0.501, 0.503, 0.51, 0.53, 0.6, 0.9])

    def check(data: st.DataObject) -> None:
        model = data.draw(strategies.models(own, values) | _one_table(own, values))
        tree, method = (
            data.draw(strategies.pseudo_trees(model)),
            data.draw(st.sampled_from([*METHODS])),
        )
        with reproducer_on_failure(tree, {}, model=model):
            for before, after in (([], []), (["isomorphism"], ["redundancy"])):
                watched = _WatchedRule(rule)
                rules: list[Any] = [*before, watched, *after]
                diagram = compile(model, method=method, pseudo_tree=tree, reductions=rules)
                allowed = watched.declared * (1 + _ROUNDING) + _ROUNDING
                require(
                    diagram.error_bound <= allowed,
                    f"it declares errors of {watched.declared:.6g} in all, but its changes need "
                    f"an error bound of {diagram.error_bound:.6g}",
                )
                for at, expected in BruteForce(model).values():
                    found = diagram.value(at)
                    require(
                        close(found, expected, tolerance_of(own))
                        or (watched.declared and _distance(own, found, expected) <= allowed),
                        f"value({at}) is {found!r}, but brute force gives {expected!r}, and the "
                        f"error bound is {watched.declared:.6g}",
                    )

    run_check(f"the reduction rule {rule.name!r}", check, max_examples)


@st.composite
def _one_table(draw: st.DrawFn, semiring: Semiring, values: st.SearchStrategy[Any] | None) -> Model:
    """Draw a model of one table over four variables, whose diagram has many similar nodes."""
    variables = dict.fromkeys("abcd", (0, 1))
    entries = [
        draw(strategies.entry_strategy(semiring, values)) for _ in product(range(2), repeat=4)
    ]
    return Model(variables, [table_factor(variables, list(variables), entries)], semiring)


def _distance(semiring: Semiring, a: Any, b: Any) -> float:
    """Return how far apart two values are, on the scale of an error bound."""
    if semiring.zero in (a, b):
        return math.inf
    if defines(semiring, "to_log"):
        return float(abs(semiring.to_log(a) - semiring.to_log(b)))
    if holds_costs(semiring):
        return float(abs(a - b))
    if not defines(semiring, "to_real"):
        return 0.0  # nothing says what an error means for these values
    ratio = float(semiring.to_real(a) / semiring.to_real(b))
    return abs(math.log(ratio)) if ratio > 0 else math.inf


class _WatchedRule(Reduction):
    """A rule that runs another, and adds up the errors that this one declares."""

    def __init__(self, rule: Reduction) -> None:
        self.name, self._rule, self.declared = rule.name, rule, 0.0

    def reduce(self, level: Level) -> None:
        def noting(method: Callable[..., None]) -> Callable[..., None]:
            def call(*arguments: Any, **options: Any) -> None:
                method(*arguments, **options)
                self.declared += options.get("error", arguments[1] if arguments[1:] else 0.0)

            return call

        vars(level).update(merge=noting(level.merge), remove=noting(level.remove))
        try:
            self._rule.reduce(level)
        finally:
            del vars(level)["merge"], vars(level)["remove"]
