"""The numbering of a pseudo tree's variables as levels."""

from __future__ import annotations

from collections.abc import Mapping

from aomdd.circuit.pseudo_tree import NO_PARENT, PseudoTree
from aomdd.model.variables import Variables
from aomdd.support.budget import current

TOP = 0


class Layout:
    """A pseudo tree whose variables are numbered as levels.

    Levels are numbered depth first, with siblings in the order of the variables, so each subtree is
    a range of levels. Level 0, `TOP`, has one state and no variable; its children are the roots of
    the forest.

    Attributes
    ----------
    fixed
        The state of each variable that evidence fixes permanently. Its level has only that state.
    variable_at, level_of
        The variable of each level (-1 for `TOP`), and the level of each variable.
    parents, children, depths
        For each level, its parent level, its child levels and its distance from `TOP`.
    sizes, slots
        For each level, its number of states and the slot of the first one.
    ends
        For each level, the first level after its subtree.
    """

    def __init__(self, variables: Variables, tree: PseudoTree, fixed: Mapping[int, int]) -> None:
        self.variables, self.tree, self.fixed = variables, tree, dict(fixed)
        current().need(400 * len(variables))
        below: dict[str | None, list[int]] = {}
        parents = tree.parents
        for variable, name in enumerate(variables.names):
            below.setdefault(parents[name], []).append(variable)

        self.variable_at = [-1]
        self.level_of = [0] * len(variables)
        self.parents = [NO_PARENT]
        self.children: list[list[int]] = [[]]
        self.depths = [0]
        self.sizes = [1]
        self.slots = [variables.slot_count]
        pending = [(variable, TOP) for variable in reversed(below.get(None, []))]
        while pending:
            variable, parent = pending.pop()
            self.level_of[variable] = level = len(self.parents)
            self.variable_at.append(variable)
            self.parents.append(parent)
            self.children.append([])
            self.children[parent].append(level)
            self.depths.append(self.depths[parent] + 1)
            self.sizes.append(1 if variable in fixed else variables.sizes[variable])
            self.slots.append(variables.first_slot[variable] + fixed.get(variable, 0))
            children = below.get(variables.names[variable], [])
            pending.extend((child, level) for child in reversed(children))

        self.ends = list(range(1, len(self) + 1))
        for level in reversed(range(len(self))):
            if self.children[level]:
                self.ends[level] = self.ends[self.children[level][-1]]

    def __len__(self) -> int:
        return len(self.parents)

    def is_same_as(self, other: Layout) -> bool:
        """Return True if both have the same variables, states, levels and fixed evidence."""
        a, b = self.variables, other.variables
        return (
            (a.names, a.states) == (b.names, b.states)
            and (self.variable_at, self.parents) == (other.variable_at, other.parents)
            and self.fixed == other.fixed
        )

    def name_at(self, level: int) -> str:
        """Return the name of a level's variable, or an empty string for `TOP`."""
        return self.variables.names[self.variable_at[level]] if level != TOP else ""

    def is_pinned(self, level: int) -> bool:
        """Return True if the level is `TOP`, or if evidence fixes its variable."""
        return level == TOP or self.variable_at[level] in self.fixed

    def state_indices(self, arcs: list[int]) -> list[int]:
        """Return the index of each variable's state, given the arc that is taken at each level."""
        fixed = self.fixed
        return [arcs[level] + fixed.get(v, 0) for v, level in enumerate(self.level_of)]

    def fixed_states(self) -> dict[str, object]:
        """Return the fixed evidence as a dict from variable names to states."""
        variables = self.variables
        return {variables.names[v]: variables.states[v][s] for v, s in sorted(self.fixed.items())}
