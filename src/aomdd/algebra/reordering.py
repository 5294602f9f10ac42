"""Sifting all functions of a node store together."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from aomdd.algebra.sifting import sift
from aomdd.algebra.transfer import draft_of, edges_of
from aomdd.apply.memory import LOW, ONE, SHIFT, ZERO
from aomdd.apply.store import NodeStore
from aomdd.apply.tasks import PRODUCT
from aomdd.circuit.layout import TOP, Layout
from aomdd.circuit.pseudo_tree import PseudoTree, restricted
from aomdd.support.budget import Budget


def reordered(
    store: NodeStore, edges: Sequence[int], deadline: float, budget: Budget
) -> tuple[NodeStore, list[int]] | None:
    """Return a store in an order that gives these edges fewer nodes, and the edges in it.

    Return None if sifting finds no such order. The pseudo tree keeps its shape, and a variable
    stays on its path between two forks. Every function that fitted the old tree then fits the new.
    """
    layout = store.layout
    # A function of one variable has one node in any order, but would widen every level of a draft.
    simple = {edge: arcs for edge in edges if (arcs := store.constant_cofactors(edge)) is not None}
    nodes = list(dict.fromkeys(edge & LOW | ONE for edge in edges if edge not in simple))
    tree = restricted(layout.tree, store.support(nodes))
    draft = draft_of(store, nodes, tree, budget, precise=True)
    draft.merge_equal()
    paths = _paths(layout)
    sift(draft, deadline, paths)
    new = NodeStore(_layout_in_order(layout, paths, draft.subtree(None)), store.values)
    if new.layout.variable_at == layout.variable_at:
        return None
    moved = dict(zip(nodes, edges_of(new, draft)))
    if len(new.meta_node_levels(list(moved.values()))) >= len(store.meta_node_levels(nodes)):
        return None

    def in_new_store(edge: int) -> int:
        if not edge & LOW:
            return edge
        if edge in simple:
            variable = layout.variable_at[store.levels_of(np.array(edge)).item()]
            node = new.made(new.layout.level_of[variable], simple[edge])
        else:
            node = moved[edge & LOW | ONE]
        return new.apply(PRODUCT, edge >> SHIFT << SHIFT, node) if node != ZERO else ZERO

    return new, list(map(in_new_store, edges))


def _paths(layout: Layout) -> dict[str, int]:
    """Return for each variable the first level of the longest path without forks that has it."""
    firsts = [TOP]
    for level in range(1, len(layout)):
        parent = layout.parents[level]
        firsts.append(firsts[parent] if len(layout.children[parent]) == 1 else level)
    return {layout.name_at(level): firsts[level] for level in range(1, len(layout))}


def _layout_in_order(layout: Layout, paths: dict[str, int], order: Sequence[str]) -> Layout:
    """Return the layout in which these variables take each other's places, to be in this order."""
    names = [layout.name_at(level) for level in range(len(layout))]
    places = sorted(layout.level_of[variable] for variable in layout.variables.indices(order))
    for level, name in zip(places, sorted(order, key=paths.__getitem__)):
        names[level] = name
    parents = {names[level]: names[layout.parents[level]] for level in range(1, len(layout))}
    roots = [names[level] for level in layout.children[TOP]]
    return Layout(layout.variables, PseudoTree({**parents, **dict.fromkeys(roots)}), {})
