"""Moving a diagram to another pseudo tree, by the local moves of a `Draft`."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable

from aomdd.algebra.draft import Draft, Key
from aomdd.circuit.pseudo_tree import DoesNotFactorise, PseudoTree, spans_of


def restructure(draft: Draft, target: PseudoTree) -> None:
    """Move the draft's variables in place, top down, until its pseudo tree is `target`.

    Raise `DoesNotFactorise` if that is impossible. The draft then still has the same function, on
    some other tree.
    """
    if draft.tree == target:
        return
    spans = spans_of(target)
    for done, key in enumerate((None, *target)):
        draft.budget.report("restructure", done, len(target))
        wanted = target.roots if key is None else target.children(key)
        starts = [spans[name][0] for name in wanted]

        def group(name: str, starts: list[int] = starts) -> int:
            """Return the index of the wanted child whose subtree in `target` has this variable."""
            return bisect_right(starts, spans[name][0]) - 1

        if len(wanted) > 1:
            for name in reversed(draft.subtree(key)):
                _hoist_or_raise(
                    draft, name, [c for c in draft.below[name] if group(c) != group(name)]
                )
        tops: list[list[Key]] = [[] for _ in wanted]
        for name in draft.below[key]:
            tops[group(name)].append(name)
        for name, same_group in zip(wanted, tops):
            displaced = name
            while draft.above[name] != key:
                displaced = draft.above[name]
                draft.swap(name)
            draft.nest(name, [other for other in same_group if other != displaced])


def follow_order(draft: Draft, order: Iterable[str]) -> None:
    """Move the draft's variables in place, to the finest pseudo tree that agrees with an order.

    No variable then has an ancestor that comes after it in `order`, which must name all of them.
    """
    draft.merge_equal()
    draft.split()
    placed: set[Key] = {None}
    for name in order:
        draft.budget.report("restructure", len(placed), len(draft.states))
        while draft.above[name] not in placed:
            draft.swap(name)
        placed.add(name)


def _hoist_or_raise(draft: Draft, name: str, to_separate: list[Key]) -> None:
    """Make these children of a variable its siblings, or raise if one of them depends on it."""
    dependent = set(to_separate) - set(draft.independent_children(name)) if to_separate else set()
    if dependent:
        raise DoesNotFactorise.between(name, min(dependent), "the new", draft.arithmetic.divides)
    draft.hoist(name, to_separate)
