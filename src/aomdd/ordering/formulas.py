"""Orders that follow the structure of wide formulas.

In the primal graph a formula is a clique, so all orders of its variables look alike. Yet the size
of its diagram depends on how many subformulas are *open* at a time, which means that some of their
variables have been read and others have not. This is the width of a circuit that bounds the size of
its OBDD (Berman 1991).
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import accumulate

from aomdd.circuit.pseudo_tree import NO_PARENT, bucket_tree, contexts_upward
from aomdd.model.global_factors.recurrence import Nested
from aomdd.ordering.base import Graph, size_of_tables
from aomdd.ordering.greedy import MIN_FILL

_LEAST_GAIN_BITS = 1.0  # the estimate is rough, so a smaller gain is no reason to change an order


class FormulaOrders:
    """Improves the orders of a graph that has `formulas`."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._scopes = [list(dict.fromkeys(_vertices(formula))) for formula in graph.formulas]
        cliques = set(map(frozenset, self._scopes))
        self._other_scopes = [scope for scope in graph.scopes if frozenset(scope) not in cliques]

    def first(self, order: Sequence[int]) -> Sequence[int]:
        """Return an order that was found for the primal graph, or a far better one."""
        return self._best(order, self._as_written(order), self._by_gates())

    def improved(self, best: Sequence[int], order: Sequence[int]) -> Sequence[int]:
        """Return the best of an earlier order, a new one, and the new one with formulas sorted."""
        return min(best, self._best(order, self._as_written(order)), key=self._log2_arcs)

    def _best(self, order: Sequence[int], *others: Sequence[int]) -> Sequence[int]:
        other = min(others, key=self._log2_arcs)
        is_better = self._log2_arcs(other) + _LEAST_GAIN_BITS < self._log2_arcs(order)
        return other if is_better else order

    def _as_written(self, order: Sequence[int]) -> list[int]:
        """Return the order in which each formula's variables take their places as it names them."""
        places = {vertex: place for place, vertex in enumerate(order)}
        for scope in sorted(self._scopes, key=len):
            places.update(zip(scope, sorted(places[vertex] for vertex in scope)))
        return sorted(order, key=places.__getitem__)

    def _by_gates(self) -> list[int]:
        """Return a depth-first order of the graph in which each subformula is a vertex too."""
        graph, scopes = self._graph, list(self._other_scopes)
        count, pending = len(graph.names), [(NO_PARENT, formula) for formula in graph.formulas]
        while pending:
            gate, part = pending.pop()
            if isinstance(part, tuple):
                pending += [(count, operand) for operand in part]
                part, count = count, count + 1
            if gate != NO_PARENT:
                scopes.append((gate, part))
        sizes = [*graph.sizes, *[2] * (count - len(graph.names))]
        order = MIN_FILL.order(Graph([""] * count, sizes, scopes, [0] * count, graph.seed))
        parents = bucket_tree(order, scopes)
        weights = dict.fromkeys([NO_PARENT, *order], 1)
        children: dict[int, list[int]] = {vertex: [] for vertex in weights}
        for vertex in reversed(order):
            weights[parents[vertex]] += weights[vertex]
            children[parents[vertex]].append(vertex)
        # With small branches first, few forks are open at a time.
        found, stack = [], [NO_PARENT]
        while stack:
            found.append(stack.pop())
            stack += sorted(children[found[-1]], key=weights.__getitem__, reverse=True)
        return [vertex for vertex in found if 0 <= vertex < len(graph.names)]

    def _log2_arcs(self, order: Sequence[int]) -> float:
        """Return the usual bound on the arcs, but with one bit for each open subformula."""
        graph = self._graph
        order = sorted(order, key=graph.stages.__getitem__)
        places = {NO_PARENT: NO_PARENT} | {vertex: place for place, vertex in enumerate(order)}
        tree = bucket_tree(order, graph.scopes)
        parents = [places[tree[vertex]] for vertex in order]
        bits = [math.log2(graph.sizes[vertex]) for vertex in order]
        tables = list(bits)
        scopes = ([places[vertex] for vertex in scope] for scope in self._other_scopes)
        for place, context in contexts_upward(parents, scopes):
            tables[place] += sum(bits[above] for above in context)
        for formula, scope in zip(graph.formulas, self._scopes):
            spans: list[tuple[int, int]] = []
            first, place = _note_spans(formula, places, spans)
            starts, stops = map(sorted, zip(*spans))
            own = sorted(places[vertex] for vertex in scope)
            bits_read = [0.0, *accumulate(bits[each] for each in own)]
            while place > first:
                is_open = bisect_left(starts, place) - bisect_left(stops, place)
                tables[place] += min(is_open, bits_read[bisect_left(own, place)])
                place = parents[place]
        return size_of_tables(tables, 0).log2_arcs


def _vertices(formula: Nested) -> Iterator[int]:
    """Yield every occurrence of a vertex in a formula, from left to right."""
    if isinstance(formula, tuple):
        for operand in formula:
            yield from _vertices(operand)
    else:
        yield formula


def _note_spans(
    formula: Nested, places: dict[int, int], spans: list[tuple[int, int]]
) -> tuple[int, int]:
    """Return the first and last place of a formula's vertices, and note that of each subformula."""
    if not isinstance(formula, tuple):
        return places[formula], places[formula]
    firsts, lasts = zip(*(_note_spans(operand, places, spans) for operand in formula))
    spans.append((min(firsts), max(lasts)))
    return spans[-1]
