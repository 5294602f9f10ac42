"""The steps before compiling: encoding the factors, simplifying them, and choosing a pseudo tree.

A variable is *fixed* if evidence gives its state, and *settled* if it has one possible state after
evidence and propagation.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from aomdd.arithmetic.base import Arithmetic
from aomdd.circuit.layout import Layout
from aomdd.circuit.pseudo_tree import (
    NO_PARENT,
    PseudoTree,
    bucket_tree,
    check_fit,
    contexts_upward,
    named_tree,
)
from aomdd.factorgraph.consistency import Propagation, propagate
from aomdd.factorgraph.encode import (
    encode_factors,
    for_diagram,
    warn_of_ignored_weights,
    with_entries,
)
from aomdd.factorgraph.graph import FactorGraph
from aomdd.model.evidence import Evidence
from aomdd.model.global_factors.global_factor import GlobalFactor
from aomdd.model.global_factors.recurrence import Nested
from aomdd.model.indexed_factors import IndexedFactor
from aomdd.model.network import Network
from aomdd.model.variables import Variables
from aomdd.ordering.anytime import AnytimeOrder
from aomdd.ordering.base import Graph, Ordering, Size, measure_tree
from aomdd.semirings import Semiring
from aomdd.support.budget import current
from aomdd.support.errors import AomddError, brief, warn

_MOST_BITS = 900  # context sizes are capped at 2**900, so that their sum still fits in a float


@dataclass
class Plan:
    """A simplified factor graph, and the pseudo tree on which it is to be compiled."""

    graph: FactorGraph
    settled: Mapping[int, int]
    """The state of each variable that has only one possible state."""
    layout: Layout
    size: Size
    """The induced width, and a bound on the number of arcs."""
    depth: int
    """The depth of the tree. Like the width, it leaves out the settled variables."""

    context_arcs: list[float]
    """For each level, the number of assignments to it and its context."""
    order: Sequence[int] = ()
    """The order from which the tree was built, in the numbering of the ordering's graph."""
    planner: _PlanBuilder | None = None
    """The source of plans on better orders, or None if the tree must not change."""

    @property
    def can_improve(self) -> bool:
        """Whether the ordering has attempts left that could find a better order."""
        return self.planner is not None and self.planner.orders.has_attempts

    def bits_gained(self, seconds: float) -> float:
        """Let the ordering work until it has had `seconds` nominal seconds in all.

        Return the binary logarithm of the factor by which `improved` then has fewer arcs.
        """
        if self.planner is None:
            return 0.0
        orders = self.planner.orders
        orders.improve(seconds)
        return 0.0 if orders.best is self.order else self._order_bits - orders.log2_arcs

    def improved(self) -> Plan:
        """Return the plan on the best order that has been found so far."""
        if self.planner is None or self.planner.orders.best is self.order:
            return self
        return self.planner.plan()

    @cached_property
    def _order_bits(self) -> float:
        """The binary logarithm of the number of arcs, as the ordering measures this order."""
        assert self.planner is not None
        return self.planner.orders.measure(self.order)

    @cached_property
    def contexts(self) -> list[list[int]]:
        """For each level, the ancestors that share a factor with it or with a descendant."""
        found = contexts_upward(self.layout.parents, _scopes_of(self.graph, self.layout))
        return [sorted(context) for _, context in found][::-1]


def propagated_graph(
    network: Network, semiring: Semiring, source: Semiring, evidence: Evidence
) -> Propagation:
    """Encode a network for a diagram, and simplify it by its evidence and by propagation.

    `source` is the semiring of the network's entries, and `semiring` is the one to compile in.
    """
    arithmetic, factors = for_diagram(*encode_network(network, semiring, source, evidence))
    return propagate(
        FactorGraph.of(arithmetic, factors, network.variables.sizes), evidence.observed
    )


def encode_network(
    network: Network, semiring: Semiring, source: Semiring, evidence: Evidence
) -> tuple[Arithmetic, list[IndexedFactor]]:
    """Return an arithmetic for `semiring`, and the network's factors with inner values.

    `source` is the semiring of the network's entries. Findings other than single observed states
    follow as unary factors. If totals could overflow the semiring's integer dtype, warn and use
    Python's integers.
    """
    variables = network.variables
    warn_of_ignored_weights(semiring, evidence)
    arithmetic, factors = encode_factors(
        network.factors, variables.names, semiring, source, evidence.unary_factors()
    )
    if arithmetic.may_wrap(
        (part for factor in factors for part in factor.entries()), variables.sizes
    ):
        warn(
            f"totals may be beyond the dtype {arithmetic.dtype} of the semiring {semiring.name!r}, "
            "where they would wrap around; Python's integers are used instead, which is slower"
        )
        arithmetic = arithmetic.as_objects()
        factors = with_entries(
            factors, (p.astype(object) for factor in factors for p in factor.entries())
        )
    if network.bound is not None and arithmetic.idempotent and semiring.name == source.name:
        arithmetic = arithmetic.with_checked_sums()
    return arithmetic, factors


def checked_bound(network: Network, own: Semiring, arithmetic: Arithmetic) -> Any:
    """Return the model's cost bound, or None if it has none.

    If the arithmetic is not that of the model's `own` semiring, warn and return None. Raise
    `AomddError` if the semiring cannot have a bound, or if the bound is not one of its values.
    """
    bound, name = network.bound, arithmetic.semiring.name
    if bound is None:
        return None
    if name != own.name:
        warn(f"the model's bound of {bound} has no meaning in {name}, and is ignored")
        return None
    if not arithmetic.idempotent:
        raise AomddError(f"a bound needs a semiring whose sum is selective, not {name}")
    try:
        arithmetic.encode_bound(bound)
    except (ValueError, TypeError, ArithmeticError) as error:
        raise AomddError(f"the bound {brief(bound)} is no {name} value: {error}") from error
    return bound


def plan_on_tree(
    network: Network, propagation: Propagation, evidence: Evidence, tree: PseudoTree
) -> Plan:
    """Return a plan on the user's pseudo tree, or raise `AomddError` if it does not fit the model.

    The tree may leave out the variables that evidence fixes, or have them anywhere.
    """
    variables, fixed = network.variables, evidence.observed
    left_out = [variables.names[v] for v in fixed if variables.names[v] not in tree]
    if left_out:
        tree = PseudoTree({**dict.fromkeys(left_out), **tree.parents})
    check_fit(
        tree,
        variables.names,
        ([v for v in factor.scope if v not in fixed] for factor in network.factors),
    )
    return _plan(propagation, Layout(variables, tree, fixed))


def plan_by_ordering(
    network: Network,
    propagation: Propagation,
    evidence: Evidence,
    ordering: Ordering,
    stages: Mapping[int, int],
    seed: int,
) -> Plan:
    """Return a plan on the tree of a first, quick order of the unsettled variables.

    Settled variables go on top, so that the tree fits the whole model. Variables with a lower
    number in `stages` go above those with a higher one.
    """
    variables, settled = network.variables, propagation.settled
    current().need(200 * len(variables) + 500 * len(network.factors))
    free = [variable for variable in range(len(variables)) if variable not in settled]
    vertex_of = {variable: vertex for vertex, variable in enumerate(free)}
    scopes = {frozenset(factor.scope) for factor in network.factors if len(factor.scope) > 1}
    cliques = {frozenset(vertex_of[v] for v in scope if v in vertex_of) for scope in scopes}
    graph = Graph(
        names=[variables.names[variable] for variable in free],
        sizes=[propagation.domains[variable].bit_count() for variable in free],
        scopes=sorted((clique for clique in cliques if len(clique) > 1), key=sorted),
        stages=[stages.get(variable, 0) for variable in free],
        seed=seed,
        formulas=list(_formulas_of(network, vertex_of)),
    )
    orders, connected = (
        AnytimeOrder(ordering, graph),
        sorted(settled.keys() & frozenset().union(*scopes)),
    )
    return _PlanBuilder(variables, propagation, evidence.observed, free, connected, orders).plan()


def _formulas_of(network: Network, vertex_of: Mapping[int, int]) -> Iterator[Nested]:
    """Yield the structure of each global factor that has one, over the unsettled variables."""
    for factor in network.factors:
        if isinstance(factor, GlobalFactor):
            numbers = {a: vertex_of[v] for v, a in zip(factor.scope, factor.axes) if v in vertex_of}
            if structure := factor.recurrence.structure(numbers):
                yield structure


def plan_on_orders(variables: Variables, graph: FactorGraph, orders: AnytimeOrder) -> Plan:
    """Return a plan on the best of the `orders` of a graph in which no variable is settled."""
    propagation = Propagation(graph, {}, [(1 << size) - 1 for size in graph.sizes])
    return _PlanBuilder(variables, propagation, {}, list(range(len(variables))), [], orders).plan()


class _PlanBuilder(NamedTuple):
    """Builds plans from the orders that are found for the `free` (unsettled) variables."""

    variables: Variables
    propagation: Propagation
    fixed: Mapping[int, int]
    free: list[int]
    connected: list[int]
    """The settled variables that share a factor with another variable."""
    orders: AnytimeOrder

    def plan(self) -> Plan:
        """Return the plan on the best order so far, below a chain of the `connected` variables."""
        free, order = self.free, self.orders.best
        parents, lowest = dict.fromkeys(self.propagation.settled, NO_PARENT), NO_PARENT
        for variable in self.connected:
            parents[variable], lowest = lowest, variable
        below = bucket_tree(order, self.orders.graph.scopes)
        parents.update((free[v], lowest if p == NO_PARENT else free[p]) for v, p in below.items())
        layout = Layout(self.variables, named_tree(self.variables.names, parents), self.fixed)
        return replace(_plan(self.propagation, layout), order=order, planner=self)


def _plan(propagation: Propagation, layout: Layout) -> Plan:
    """Return the plan on a layout, with its width, depth and context sizes measured."""
    depths = [0]
    for level in range(1, len(layout)):
        is_free = layout.variable_at[level] not in propagation.settled
        depths.append(depths[layout.parents[level]] + is_free)
    size, bits = measure_tree(layout.parents, _scopes_of(propagation.graph, layout), layout.sizes)
    return Plan(
        propagation.graph,
        propagation.settled,
        layout,
        size,
        max(depths),
        [2.0 ** min(each, _MOST_BITS) for each in bits],
    )


def _scopes_of(graph: FactorGraph, layout: Layout) -> Iterator[list[int]]:
    """Return the distinct scopes of the graph's factors, as lists of levels."""
    level_of = layout.level_of
    return ([level_of[v] for v in scope] for scope in {factor.scope for factor in graph.factors})
