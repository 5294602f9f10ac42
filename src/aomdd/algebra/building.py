"""The functions of a node store that come from outside it: literals, factors and diagrams."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from aomdd.algebra.draft import Draft
from aomdd.algebra.transfer import edges_of
from aomdd.apply.memory import LOW, ONE, SHIFT, ZERO
from aomdd.apply.store import NodeStore
from aomdd.arithmetic.base import Arithmetic
from aomdd.model.indexed_factors import Clause, Dense
from aomdd.support.arrays import Array
from aomdd.support.budget import current
from aomdd.support.errors import AomddError, brief


def literal_edge(store: NodeStore, variable: int, states: Collection[int]) -> int:
    """Return the function that is one where a variable has one of these states, and else zero."""
    level = store.layout.level_of[variable]
    arcs = [ONE if state in states else ZERO for state in range(store.layout.sizes[level])]
    return store.made(level, arcs)


def table_edge(store: NodeStore, arithmetic: Arithmetic, factor: Dense) -> int:
    """Return the function of an encoded table."""
    layout = store.layout
    levels = [layout.level_of[variable] for variable in factor.scope]
    table = factor.table.transpose(np.argsort(levels))
    current().need(32 * table.size)
    edges: Array = store.values.ids_of(arithmetic, table.ravel()) << SHIFT
    for level in sorted(levels, reverse=True):
        edges = store.add_raw_nodes(level, edges.reshape(-1, layout.sizes[level]))
    return store.rebuilt(edges.item())


def clause_edge(store: NodeStore, arithmetic: Arithmetic, clause: Clause) -> int:
    """Return the function of an encoded clause."""
    layout, edge = store.layout, ZERO
    if clause.penalty is not None:
        edge = store.values.ids_of(arithmetic, clause.penalty).item() << SHIFT
    levels = [layout.level_of[variable] for variable in clause.scope]
    for level, mask in sorted(zip(levels, clause.masks), reverse=True):
        arcs = [ONE if mask >> state & 1 else edge for state in range(layout.sizes[level])]
        edge = store.add_raw_nodes(level, np.array([arcs])).item()
    return store.rebuilt(edge) if edge & LOW else edge


def draft_edge(store: NodeStore, draft: Draft) -> int:
    """Return the function of a draft, whose variables and states are matched by name.

    Raise `AomddError` if the store lacks one of its variables, or has other states for it.
    """
    variables = store.layout.variables
    for name, states in draft.states.items():
        if set(variables.states[variables.index(name)]) != set(states):
            raise AomddError(
                f"the variable {name!r} has the states {brief(states)} in the diagram "
                f"and {brief(variables[name])} in the manager"
            )
    draft.unfix_all()
    draft.redeclare({name: variables[name] for name in draft.states})
    return edges_of(store, draft)[0]
