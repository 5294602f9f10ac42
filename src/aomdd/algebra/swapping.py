"""The exchange of two adjacent levels of a draft (Rudell 1993).

A row of the `outer` level leads by one column of its links to rows of the `inner` level. Afterwards
the inner variable is on top, and has a row for each old outer row, so no link from above changes.
The outer variable is at the bottom, with the other children of both.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from aomdd.arithmetic.base import Arithmetic
from aomdd.compiler.normalise import Rows
from aomdd.support.arrays import Array
from aomdd.support.hashing import finish, mix
from aomdd.support.jit import Kernel, helper


def swap_weighted(
    arithmetic: Arithmetic, outer: Rows, padded_inner: Rows, column: int
) -> tuple[Rows, Rows]:
    """Return the top and the bottom level, which is not reduced yet.

    `padded_inner` has a first row for the terminal 0.
    """
    (count, outer_size), size = outer.weights.shape, padded_inner.weights.shape[1]
    reached = outer.links[column]
    weights = arithmetic.times(outer.weights[:, None], padded_inner.weights[reached].swapaxes(1, 2))
    others = np.delete(outer.links, column, axis=0)[:, :, None].repeat(size, axis=2)
    links = np.concatenate([others, padded_inner.links[:, reached].swapaxes(2, 3)])
    shape = count * size, outer_size
    own_rows = np.arange(1, count * size + 1, dtype=np.int32).reshape(1, count, size)
    top = Rows(arithmetic.full((count, size), arithmetic.one), own_rows)
    return top, Rows(weights.reshape(shape), links.reshape(len(links), *shape))


class Swapped(NamedTuple):
    """Two reduced levels after a swap, with their numbers of rows that are not redundant."""

    top: Rows
    bottom: Rows
    top_nodes: int
    bottom_nodes: int
    can_hoist: bool
    """Whether a child of the bottom level does not depend on it."""


def swap_truths(outer: Rows, inner: Rows, column: int) -> Swapped:
    """Swap and reduce two levels of truth values, which need no normalising, in one kernel."""
    (count, outer_size), size = outer.weights.shape, inner.weights.shape[1]
    branches = len(outer.links) - 1 + len(inner.links)
    top = Rows(np.empty((count, size), bool), np.empty((1, count, size), np.int32))
    weights = np.empty((count * size, outer_size), bool)
    links = np.empty((branches, *weights.shape), np.int32)
    table = np.zeros(2 << (count * size).bit_length(), np.int32)
    given = map(np.ascontiguousarray, (*outer, *inner))
    rows, top_nodes, bottom_nodes, can_hoist = _swap(
        4 * (weights.size + links.size), *given, column, table, *top, weights, links
    )
    bottom = Rows(weights[:rows].copy(), links[:, :rows].copy())
    return Swapped(top, bottom, top_nodes, bottom_nodes, can_hoist)


@helper
def _are_equal(weights: Array, links: Array, a: int, b: int) -> bool:
    """Return True if two rows have the same weights and links."""
    for state in range(weights.shape[1]):
        if weights[a, state] != weights[b, state]:
            return False
        for branch in range(len(links)):
            if links[branch, a, state] != links[branch, b, state]:
                return False
    return True


@helper
def _is_node(weights: Array, links: Array, row: int) -> bool:
    """Return True if a row is not redundant."""
    differs = False
    for state in range(1, weights.shape[1]):
        differs |= weights[row, state] != weights[row, 0]
        for branch in range(len(links)):
            differs |= links[branch, row, state] != links[branch, row, 0]
    return differs


@helper
def _is_independent(links: Array, branch: int, rows: int) -> bool:
    """Return True if in each of the first rows, all nonzero arcs have one link to this child."""
    for row in range(rows):
        seen = 0
        for state in range(links.shape[2]):
            link = int(links[branch, row, state])
            if link and seen and link != seen:
                return False
            seen = max(seen, link)
    return True


@Kernel
def _swap(
    outer_weights: Array,
    outer_links: Array,
    inner_weights: Array,
    inner_links: Array,
    column: int,
    table: Array,
    top_weights: Array,
    top_links: Array,
    weights: Array,
    links: Array,
) -> tuple[int, int, int, bool]:
    """Fill the top level and the first rows of the bottom one, which is `weights` and `links`.

    Weights are bool and links are int32, in the shapes of `Rows`. `table` is a zeroed int32 hash
    table whose length is a power of two. Return the number of bottom rows, and then the last three
    fields of `Swapped`.
    """
    others, mask = len(outer_links) - 1, len(table) - 1
    rows = top_nodes = bottom_nodes = 0
    for row in range(len(outer_weights)):
        for state in range(inner_weights.shape[1]):
            code, is_live = 0, False
            for old in range(outer_weights.shape[1]):
                reached = outer_links[column, row, old] - 1
                weight = outer_weights[row, old] and reached >= 0 and inner_weights[reached, state]
                weights[rows, old] = weight
                is_live |= weight
                code = mix(code, int(weight))
                for branch in range(len(links)):
                    if not weight:
                        link = 0
                    elif branch < others:
                        link = outer_links[branch + (branch >= column), row, old]
                    else:
                        link = inner_links[branch - others, reached, state]
                    links[branch, rows, old] = link
                    code = mix(code, int(link))
            found = 0
            if is_live:
                slot = finish(code) & mask
                while table[slot] and not _are_equal(weights, links, table[slot] - 1, rows):
                    slot = (slot + 1) & mask
                if not table[slot]:
                    bottom_nodes += int(_is_node(weights, links, rows))
                    rows += 1
                    table[slot] = rows
                found = table[slot]
            top_weights[row, state], top_links[0, row, state] = is_live, found
        top_nodes += int(_is_node(top_weights, top_links, row))
    can_hoist = False
    for branch in range(len(links)):
        can_hoist |= _is_independent(links, branch, rows)
    return rows, top_nodes, bottom_nodes, can_hoist
