"""Weighted APPLY, and compilation by variable elimination (Mateescu and Dechter 2007).

These are the paper's Algorithm 1 and section 4.1. Unlike the APPLY of the package `apply`, this one
computes only products, takes any number of operands at once, and works on arrays, a level at a
time. The schedule is that of bucket elimination (Dechter 1999), but no variable is summed out.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from aomdd.arithmetic.base import Arithmetic
from aomdd.circuit.layout import TOP, Layout
from aomdd.circuit.storage import NODES, Circuit
from aomdd.compiler.assemble import zero_circuit
from aomdd.compiler.level import Reduction
from aomdd.compiler.normalise import Reduced
from aomdd.compiler.operands import load_operands
from aomdd.compiler.plan import Plan
from aomdd.compiler.pool import ZERO, Pool
from aomdd.compiler.portfolio import search_unless_tables_win
from aomdd.compiler.reduce import Reducer, size_of
from aomdd.compiler.search import Compiled
from aomdd.compiler.trace import Tracer
from aomdd.compiler.unused_levels import UnusedLevels
from aomdd.support.arrays import Array
from aomdd.support.budget import Budget


def apply(
    operands: Sequence[Circuit], layout: Layout, arithmetic: Arithmetic, budget: Budget
) -> Circuit:
    """Return the product of the circuits, in a layout of all their variables.

    Each variable must keep, in its tree, the ancestors that it has in the operands' trees.
    """
    if any(operand.is_zero for operand in operands):
        return zero_circuit(layout, arithmetic)
    used = {
        operand.layout.name_at(level)
        for operand in operands
        for level in operand.shape.table[:, NODES].nonzero()[0].tolist()
    }
    unused = UnusedLevels(layout, used)
    pool, tops = Pool(unused.small, arithmetic, budget), list[int]()
    places = [_levels_in(layout, operand.layout) for operand in operands]
    for operand, levels in zip(operands, places):
        tops += pool.add_circuit(operand, [unused.kept.get(level) for level in levels])
    top_nodes = np.array(tops, np.int64)
    tracer = Tracer(pool, top_nodes, [], most_nodes=len(operands) * len(unused.small))
    roots = [arithmetic.adopt(operand.root, operand.arithmetic) for operand in operands]
    constant = arithmetic.product(arithmetic.concatenate(roots))
    left_out = _uniform_weights(operands, places, len(layout), arithmetic)
    return unused.circuit(tracer.trace_tree(top_nodes), constant, left_out, arithmetic, budget)


def _levels_in(layout: Layout, own: Layout) -> list[int]:
    """Return for each level of `own` the level of its variable in another layout."""
    names, positions = own.variables.names, layout.variables.positions
    return [TOP, *(layout.level_of[positions[names[v]]] for v in own.variable_at[1:])]


def _uniform_weights(
    operands: Sequence[Circuit], places: Sequence[Sequence[int]], count: int, arithmetic: Arithmetic
) -> Array:
    """Return for each of the product's `count` levels the product of the operands' uniform weights.

    `places` has the level in the product of each level of each operand.
    """
    one, weights = arithmetic.full(1, arithmetic.one), arithmetic.full(count, arithmetic.one)
    for operand, levels in zip(operands, places):
        own = arithmetic.adopt(operand.uniform_weights, operand.arithmetic)
        which = np.full(count, len(own))
        which[levels] = np.arange(len(own))
        weights = arithmetic.times(weights, arithmetic.concatenate([own, one])[which])
    return weights


def compile_by_elimination(plan: Plan, rules: Sequence[Reduction], budget: Budget) -> Compiled:
    """Compile the plan by joining the diagrams of each bucket with APPLY.

    It uses the pseudo tree that search would choose, so that both methods give the same diagram.
    """
    if plan.can_improve:
        plan, _ = search_unless_tables_win(plan, budget)
        budget.held = budget.subproblems = 0
    reducer = Reducer(plan.layout, plan.graph.arithmetic, rules, budget)
    return Compiled(plan, _eliminate(plan, reducer), reducer.error)


def _eliminate(plan: Plan, reducer: Reducer) -> Circuit:
    """Return the plan's circuit, by joining each bucket bottom up and passing its message on."""
    layout, arithmetic = reducer.layout, reducer.arithmetic
    operands = load_operands(plan.graph, Pool(layout, arithmetic, reducer.budget))
    if operands is None:
        return zero_circuit(layout, arithmetic)
    buckets = _Buckets(operands.tracer, reducer)
    for top, scope in zip(operands.tops.tolist(), operands.scopes):
        levels = {layout.level_of[variable] for variable in scope}
        buckets.put(max(levels), top, levels)
    constants = [operands.constant]
    for level in reversed(range(len(layout))):
        context, message = buckets.join(level)
        if message.vertices[1] == ZERO:
            return zero_circuit(layout, arithmetic)
        if level != TOP:
            constants.append(message.constants[1:])
            buckets.put(layout.parents[level], int(message.vertices[1]), set(context))
        reducer.budget.report("apply", len(layout) - level, len(layout))
    return reducer.circuit(message, arithmetic.product(arithmetic.concatenate(constants)))


class _Buckets:
    """The diagrams that wait in each level's bucket, as top nodes in the tracer's pool.

    A bucket's message is a chain over its context. The chain ends in *handles*, which are pool
    nodes that stand for finished vertices. APPLY stops at a handle, as Algorithm 1 does when one
    operand is left, so the work for a bucket does not grow with the subtree below it.
    """

    def __init__(self, tracer: Tracer, reducer: Reducer) -> None:
        self.tracer, self.reducer = tracer, reducer
        self.diagrams: dict[int, list[int]] = defaultdict(list)
        self.scopes: dict[int, set[int]] = defaultdict(set)
        self.handle_offsets: dict[int, int] = {}

    def put(self, level: int, top: int, scope: set[int]) -> None:
        """Add the diagram with this top node, over the levels in `scope`, to a level's bucket."""
        self.diagrams[level].append(top)
        self.scopes[level] |= scope

    def join(self, level: int) -> tuple[list[int], Reduced]:
        """Multiply the diagrams in a level's bucket, and return its context and its message.

        The nodes of the level itself are final, and go to the reducer.
        """
        pool, budget = self.tracer.pool, self.reducer.budget
        arithmetic, children = pool.arithmetic, pool.layout.children[level]
        context = sorted(self.scopes.pop(level, set()) - {level})
        subproblems, head = self.tracer.start(self.diagrams.pop(level, [])), []
        for upper, lower in zip(context, [*context[1:], level]):
            rows, (subproblems,) = self.tracer.expand(upper, subproblems, [lower])
            budget.need(2 * subproblems.arena.nbytes)
            head.append((upper, rows))
        rows, ends = self.tracer.expand(level, subproblems, children)
        below = []
        for child, handles in zip(children, ends):
            vertices = np.zeros(len(handles.places) + 1, np.int32)
            vertices[1:] = handles.sole_nodes() - self.handle_offsets.pop(child)
            below.append(Reduced(arithmetic.indicate(vertices != ZERO), vertices))
        message = self.reducer.add(level, rows, below)
        budget.release(size_of(arithmetic, *rows))
        if level != TOP:
            offset = pool.add_handles(level, int(message.vertices.max())) - 1
            self.handle_offsets[level] = offset
            np.add(message.vertices, offset, out=message.vertices, where=message.vertices != ZERO)
        while head:
            upper, rows = head.pop()
            levels = np.full(len(rows.weights), upper)
            message = pool.add_chain_nodes(levels, rows, message, propagated=False)
            budget.release(size_of(arithmetic, *rows))
        return context, message
