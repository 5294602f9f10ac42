"""The default ordering: a quick min-fill order, and ever longer attempts at a better one."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import count

from aomdd.ordering import goatd
from aomdd.ordering.base import Attempt, Graph, Ordering, measure
from aomdd.ordering.formulas import FormulaOrders
from aomdd.ordering.greedy import MIN_DEGREE, MIN_FILL, WEIGHTED_MIN_FILL, Greedy, simplicial_prefix
from aomdd.ordering.local_search import MOST_VERTICES, LocalSearch
from aomdd.support import cost_model

_SHORTEST_SEARCH, _LONGEST_SEARCH = 0.008, 0.25


class Auto(Ordering):
    """Starts with min-fill, and goes on with local search and goatd while that pays off."""

    name = "auto"

    def order(self, graph: Graph) -> Sequence[int]:
        order = _min_fill_variants(graph)[0].order(graph)
        return FormulaOrders(graph).first(order) if graph.formulas else order

    def attempts(self, graph: Graph) -> Iterator[Attempt]:
        """Yield attempts without end. None gives an order that is worse for the formulas."""
        attempts = self._attempts_on_primal_graph(graph)
        if not graph.formulas:
            return attempts
        formulas = FormulaOrders(graph)

        def checked(
            attempt: Callable[[list[int]], Sequence[int]], best: list[int]
        ) -> Sequence[int]:
            return formulas.improved(best, attempt(list(best)))

        return ((seconds, partial(checked, attempt)) for seconds, attempt in attempts)

    def _attempts_on_primal_graph(self, graph: Graph) -> Iterator[Attempt]:
        """Yield attempts that see only the graph.

        On a small graph, the other greedy heuristics come first. Then come rounds of local search
        that grow longer, with a run of goatd between them now and then, if it is installed and the
        graph has only one stage.
        """
        extent = 4 * len(graph.names) + sum(map(len, graph.neighbours))
        greedy, goatd_seconds = (
            cost_model.GREEDY_ORDERING * extent,
            cost_model.DECOMPOSITION * extent,
        )
        for other in (
            (*_min_fill_variants(graph)[1:], MIN_DEGREE) if greedy < _SHORTEST_SEARCH / 2 else ()
        ):
            yield greedy, partial(_ignoring_best, other.order, graph)
        is_staged = len(set(graph.stages)) > 1
        improver = _OrderImprover(graph, is_staged)
        spent, goatd_due = 0.0, goatd_seconds / 3 if goatd.is_installed() else math.inf
        for number in count():
            seed = graph.seed * 100_003 + number + 1
            if spent >= goatd_due and not is_staged:
                yield (
                    goatd_seconds,
                    partial(_ignoring_best, goatd.order_by_decomposition, graph, seed),
                )
                goatd_due = 2 * spent + 2 * goatd_seconds
            seconds = max(min(spent / 2, _LONGEST_SEARCH), _SHORTEST_SEARCH, greedy)
            setting_up = 0 if number else 2 * greedy
            yield (
                seconds + setting_up,
                partial(improver.improved, seconds, int(seconds / greedy), seed),
            )
            spent += seconds


def _min_fill_variants(graph: Graph) -> Sequence[Greedy]:
    """Return the min-fill heuristics that differ on this graph, the preferred one first."""
    return [WEIGHTED_MIN_FILL, MIN_FILL] if len(set(graph.sizes)) > 1 else [MIN_FILL]


def _ignoring_best(function: Callable[..., Sequence[int]], *arguments: object) -> Sequence[int]:
    """Call a function without the last argument, which is the best order that an attempt gets."""
    return function(*arguments[:-1])


class _OrderImprover:
    """Improves orders by local search where that applies, and else by random greedy restarts."""

    def __init__(self, graph: Graph, is_staged: bool) -> None:
        self._graph, self._is_staged = graph, is_staged

    @cached_property
    def _local_search(self) -> LocalSearch | None:
        """The local search, or None if the graph has stages, is chordal or is too large."""
        simplicial = [] if self._is_staged else simplicial_prefix(self._graph)
        fits = 0 < len(self._graph.names) - len(simplicial) <= MOST_VERTICES
        return LocalSearch(self._graph, simplicial) if fits and not self._is_staged else None

    def improved(self, seconds: float, runs: int, seed: int, best: Sequence[int]) -> Sequence[int]:
        """Return the result of local search for `seconds`, or else the best of `runs` restarts."""
        if self._local_search:
            return self._local_search.improved(best, seconds)
        graph, heuristics = self._graph, [*_min_fill_variants(self._graph), MIN_DEGREE]
        seeds = range(seed * 1009, seed * 1009 + max(runs, 1))
        orders = (
            heuristics[run_seed // 2 % len(heuristics)].order_with_seed(graph, run_seed)
            for run_seed in seeds
        )
        return min(orders, key=lambda order: measure(order, graph.scopes, graph.sizes))
