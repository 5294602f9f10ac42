"""Pseudo trees: rooted forests in which each factor's variables lie on one path from a root.

A pseudo tree guides AND/OR search, and its contexts bound the size of a diagram (Dechter and
Mateescu 2007). The bucket tree of an elimination order (Dechter 1999) is a pseudo tree.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from types import MappingProxyType
from typing import TYPE_CHECKING

from aomdd.model.model import Model, network_of
from aomdd.model.network import scopes_of
from aomdd.model.variables import first_duplicate
from aomdd.support import pictures
from aomdd.support.budget import current
from aomdd.support.errors import AomddError, brief, counted, unknown
from aomdd.support.files import FilePath

if TYPE_CHECKING:
    import networkx

NO_PARENT = -1
_MOST_SHOWN = 500


class PseudoTree:
    """A rooted forest over variable names, which gives a diagram its structure.

    It is a pseudo tree of a model if it has exactly the model's variables, and the scope of each
    factor lies on one path from a root. Different branches are then independent, given their common
    ancestors. A tree is immutable and hashable, and iterates over its names depth first, with
    parents before their children.

    Parameters
    ----------
    parents : mapping of str to str or None
        The parent of each variable. A root's parent is None.

    Attributes
    ----------
    parents : mapping of str to str or None
        The parent of each variable.
    roots : tuple of str
        The variables that have no parent.
    depth : int
        The number of variables on the longest path from a root.

    Raises
    ------
    AomddError
        If `parents` is not a mapping of names, names an unknown parent, or has a cycle.

    Examples
    --------
    >>> import aomdd
    >>> tree = aomdd.PseudoTree({"a": None, "b": "a", "c": "a"})
    >>> tree.children("a"), tree.depth
    (('b', 'c'), 2)
    """

    def __init__(self, parents: Mapping[str, str | None]) -> None:
        if not isinstance(parents, Mapping):
            raise AomddError(f"a pseudo tree maps each child to its parent, not {brief(parents)}")
        current().need(200 * len(parents))
        self._parents = dict(parents)
        self._children: dict[str | None, list[str]] = {name: [] for name in (None, *parents)}
        for name, parent in self._parents.items():
            if not isinstance(name, str):
                raise AomddError(f"a pseudo tree holds variable names, not {brief(name)}")
            if not isinstance(parent, str | None) or parent not in self._children:
                raise unknown("parent", parent, parents, f" of {name!r} in the pseudo tree")
            self._children[parent].append(name)
        self._preorder: list[str] = []
        pending = self._children[None][::-1]
        while pending:
            self._preorder.append(pending.pop())
            pending.extend(reversed(self._children[self._preorder[-1]]))
        if len(self._preorder) < len(parents):
            reached = set(self._preorder)
            stray = next(name for name in parents if name not in reached)
            raise AomddError(f"the pseudo tree has a cycle at or above {stray!r}")

    @classmethod
    def chain(cls, names: Iterable[str]) -> PseudoTree:
        """Return the tree that is a single path.

        A chain fits every model over its variables, and gives an ordinary OBDD or MDD.

        Parameters
        ----------
        names : iterable of str
            The variables, root first.

        Returns
        -------
        PseudoTree
            The tree in which each variable is the parent of the next.

        Raises
        ------
        AomddError
            If a name is repeated.

        Examples
        --------
        >>> import aomdd
        >>> dict(aomdd.PseudoTree.chain(["a", "b", "c"]).parents)
        {'a': None, 'b': 'a', 'c': 'b'}
        """
        listed = list(names)
        if len(set(listed)) < len(listed):
            raise AomddError(f"the chain names {first_duplicate(listed)!r} twice")
        return cls(dict(zip(listed, [None, *listed])))

    @classmethod
    def from_order(cls, model: Model, names: Iterable[str]) -> PseudoTree:
        """Return the bucket tree of a model for an order of its variables.

        Parameters
        ----------
        model : Model
            The model whose factors the tree must fit.
        names : iterable of str
            All of the model's variables, root first. They are eliminated from the last to the
            first, as in the ordering d of Mateescu and Dechter (2007).

        Returns
        -------
        PseudoTree
            The tree in which each variable's parent is the last variable of its context.

        Raises
        ------
        AomddError
            If the order leaves out a variable, repeats one, or names an unknown one.

        Examples
        --------
        >>> import aomdd
        >>> table = [[1, 2], [3, 4]]
        >>> factors = [aomdd.Factor(["a", "b"], table), aomdd.Factor(["b", "c"], table)]
        >>> model = aomdd.Model({"a": 2, "b": 2, "c": 2}, factors)
        >>> dict(aomdd.PseudoTree.from_order(model, ["b", "a", "c"]).parents)
        {'a': 'b', 'b': None, 'c': 'b'}
        """
        network = network_of(model)
        variables = network.variables
        order = variables.indices(names)
        if len(order) < len(variables):
            missing = min(set(range(len(variables))) - set(order))
            raise AomddError(f"the order leaves out the variable {variables.names[missing]!r}")
        parents = bucket_tree(order, scopes_of(network))
        return named_tree(variables.names, parents)

    @property
    def parents(self) -> Mapping[str, str | None]:
        """A read-only mapping from each variable to its parent, which is None for a root."""
        return MappingProxyType(self._parents)

    @property
    def roots(self) -> tuple[str, ...]:
        """The variables that have no parent."""
        return tuple(self._children[None])

    def children(self, name: str) -> tuple[str, ...]:
        """Return the variables directly below a variable.

        Parameters
        ----------
        name : str
            A variable of the tree.

        Returns
        -------
        tuple of str
            Its children, in the order in which `parents` lists them.

        Raises
        ------
        AomddError
            If the tree has no such variable.

        Examples
        --------
        >>> import aomdd
        >>> aomdd.PseudoTree({"a": None, "b": "a", "c": "a"}).children("a")
        ('b', 'c')
        """
        if name not in self._parents:
            raise unknown("variable", name, self._parents, " in the pseudo tree")
        return tuple(self._children[name])

    @property
    def depth(self) -> int:
        """The number of variables on the longest path from a root."""
        depths: dict[str | None, int] = {None: 0}
        for name in self._preorder:
            depths[name] = depths[self._parents[name]] + 1
        return max(depths.values())

    def validate(self, model: Model) -> None:
        """Raise an error unless this is a pseudo tree of a model.

        Parameters
        ----------
        model : Model
            The model that the tree should fit.

        Raises
        ------
        AomddError
            If the tree and the model have different variables, or if two variables share a factor
            and neither is an ancestor of the other.

        Examples
        --------
        >>> import aomdd
        >>> table = [[1, 2], [3, 4]]
        >>> factors = [aomdd.Factor(["a", "b"], table), aomdd.Factor(["b", "c"], table)]
        >>> model = aomdd.Model({"a": 2, "b": 2, "c": 2}, factors)
        >>> aomdd.PseudoTree({"b": None, "a": "b", "c": "b"}).validate(model)
        >>> try:
        ...     aomdd.PseudoTree({"a": None, "b": "a", "c": "a"}).validate(model)
        ... except aomdd.AomddError as error:
        ...     print(str(error).split(",")[0])
        not a pseudo tree of this model: 'b' and 'c' share a factor
        """
        network = network_of(model)
        check_fit(self, network.variables.names, scopes_of(network))

    def contexts(self, model: Model) -> dict[str, tuple[str, ...]]:
        """Return the context of each variable.

        A variable's context consists of its ancestors that share a factor with it or with one of
        its descendants.

        Parameters
        ----------
        model : Model
            The model whose factors define the contexts.

        Returns
        -------
        dict of str to tuple of str
            The context of each variable, root first.

        Raises
        ------
        AomddError
            If this is not a pseudo tree of the model.

        Examples
        --------
        >>> import aomdd
        >>> table = [[1, 2], [3, 4]]
        >>> factors = [aomdd.Factor(["a", "b"], table), aomdd.Factor(["b", "c"], table)]
        >>> model = aomdd.Model({"a": 2, "b": 2, "c": 2}, factors)
        >>> aomdd.PseudoTree.chain(["a", "b", "c"]).contexts(model)
        {'a': (), 'b': ('a',), 'c': ('b',)}
        """
        self.validate(model)
        network = network_of(model)
        names = network.variables.names
        position = {name: start for name, (start, _) in self._spans.items()}
        parents = [NO_PARENT if (p := self._parents[n]) is None else position[p] for n in self]
        scopes = ([position[names[v]] for v in scope] for scope in scopes_of(network))
        found = dict(contexts_upward(parents, scopes))
        return {n: tuple(self._preorder[a] for a in sorted(found[position[n]])) for n in self}

    def width(self, model: Model) -> int:
        """Return the induced width of a model along this tree.

        Parameters
        ----------
        model : Model
            The model whose factors define the contexts.

        Returns
        -------
        int
            The number of variables in the largest context.

        Raises
        ------
        AomddError
            If this is not a pseudo tree of the model.

        Examples
        --------
        >>> import aomdd
        >>> table = [[1, 2], [3, 4]]
        >>> factors = [aomdd.Factor(["a", "b"], table), aomdd.Factor(["b", "c"], table)]
        >>> model = aomdd.Model({"a": 2, "b": 2, "c": 2}, factors)
        >>> aomdd.PseudoTree.chain(["a", "b", "c"]).width(model)
        1
        >>> aomdd.PseudoTree.chain(["a", "c", "b"]).width(model)
        2
        """
        return max(map(len, self.contexts(model).values()), default=0)

    def to_networkx(self) -> networkx.DiGraph:
        """Return the forest as a graph for networkx.

        Returns
        -------
        networkx.DiGraph
            A graph over the names, with an edge from each parent to each of its children.

        Examples
        --------
        >>> import aomdd
        >>> import networkx
        >>> graph = aomdd.PseudoTree.chain(["a", "b", "c"]).to_networkx()
        >>> sorted(networkx.descendants(graph, "a"))
        ['b', 'c']
        """
        import networkx

        graph = networkx.DiGraph()
        graph.add_nodes_from(self)
        graph.add_edges_from((p, name) for name, p in self._parents.items() if p is not None)
        return graph

    def to_dot(self, model: Model | None = None) -> str:
        """Return a picture of the tree in Graphviz's DOT language.

        Parameters
        ----------
        model : Model, optional
            If it is given, the picture also shows each variable's context in this model.

        Returns
        -------
        str
            The DOT source.

        Raises
        ------
        AomddError
            If a model is given, and this is not a pseudo tree of it.

        Examples
        --------
        >>> import aomdd
        >>> aomdd.PseudoTree.chain(["a", "b"]).to_dot().startswith("digraph")
        True
        """
        return pictures.tree_dot(self._parents, {} if model is None else self.contexts(model))

    def draw(self, path: FilePath, model: Model | None = None) -> None:
        """Write the picture of `to_dot` to a file.

        Parameters
        ----------
        path : str or path-like
            The file to write. Its suffix selects the format: .dot, .svg, .png or .pdf. All but .dot
            need Graphviz.
        model : Model, optional
            If it is given, the picture also shows each variable's context in this model.

        Raises
        ------
        AomddError
            If the suffix is unknown, Graphviz is needed and missing, or the tree does not fit the
            model.

        Examples
        --------
        >>> import aomdd
        >>> aomdd.PseudoTree.chain(["a", "b"]).draw("tree.dot")
        """
        pictures.write_picture(self.to_dot(model), path)

    def _repr_svg_(self) -> str | None:
        return pictures.notebook_svg(self.to_dot()) if len(self) <= _MOST_SHOWN else None

    @cached_property
    def _spans(self) -> dict[str, tuple[int, int]]:
        """For each variable, the start and the end of its subtree's positions in preorder."""
        spans: dict[str, tuple[int, int]] = {}
        for start in reversed(range(len(self._preorder))):
            below = self._children[self._preorder[start]]
            spans[self._preorder[start]] = start, spans[below[-1]][1] if below else start + 1
        return spans

    def __iter__(self) -> Iterator[str]:
        """Iterate over the names depth first, with parents before their children."""
        return iter(self._preorder)

    def __len__(self) -> int:
        return len(self._preorder)

    def __contains__(self, name: object) -> bool:
        return name in self._parents

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PseudoTree) and self._parents == other._parents

    def __hash__(self) -> int:
        return hash(frozenset(self._parents.items()))

    def __repr__(self) -> str:
        roots = counted(len(self.roots), "root")
        return f"<PseudoTree of {counted(len(self), 'variable')}, {roots}, depth {self.depth}>"


class DoesNotFactorise(AomddError):
    """Raised if a function does not factorise between two branches of a pseudo tree."""

    @classmethod
    def between(cls, first: str, second: str, whose: str, divides: bool) -> DoesNotFactorise:
        """Return the error for two variables that `whose` pseudo tree has in different branches."""
        reason = "the function does not factorise between their branches"
        if not divides:
            reason = "without divide, the semiring cannot factorise the function between them"
        return cls(
            f"{whose} pseudo tree separates {first!r} from {second!r}, but {reason}; "
            "put them on one path (a chain always works)"
        )


def as_tree(given: object) -> PseudoTree:
    """Return the pseudo tree that a user gave, either as a tree or as a mapping to parents."""
    return given if isinstance(given, PseudoTree) else PseudoTree(given)  # type: ignore[arg-type]


def spans_of(tree: PseudoTree) -> Mapping[str, tuple[int, int]]:
    """Return the half-open range of preorder positions that each variable's subtree covers."""
    return tree._spans


def is_above(tree: PseudoTree, upper: str, lower: str) -> bool:
    """Return True if `upper` is a proper ancestor of `lower`."""
    start, end = tree._spans[upper]
    return start < tree._spans[lower][0] < end


def restricted(tree: PseudoTree, names: Iterable[str]) -> PseudoTree:
    """Return the tree over only these names, in which each keeps its remaining ancestors."""
    kept, parents = set(names), tree.parents
    nearest: dict[str | None, str | None] = {None: None}
    for name in tree:
        nearest[name] = name if name in kept else nearest[parents[name]]
    return PseudoTree({name: nearest[above] for name, above in parents.items() if name in kept})


def named_tree(names: Sequence[str], parents: Mapping[int, int]) -> PseudoTree:
    """Return the tree for a mapping from variable numbers to their parents' numbers."""
    return PseudoTree(
        {names[v]: None if parents[v] == NO_PARENT else names[parents[v]] for v in sorted(parents)}
    )


def check_fit(tree: PseudoTree, names: Sequence[str], scopes: Iterable[Collection[int]]) -> None:
    """Raise `AomddError` unless the tree has exactly these names, with each scope on one path."""
    for name in names:
        if name not in tree:
            raise AomddError(f"the pseudo tree leaves out the variable {name!r}")
    if len(tree) > len(names):
        known = set(names)
        stray = next(name for name in tree if name not in known)
        raise unknown("variable", stray, names, " in the pseudo tree")
    spans = [(*tree._spans[name], name) for name in names]
    for scope in scopes:
        for (_, end, upper), (start, _, lower) in pairwise(sorted(spans[v] for v in scope)):
            if start >= end:
                raise AomddError(
                    f"not a pseudo tree of this model: {upper!r} and {lower!r} share a factor, "
                    "but neither is an ancestor of the other"
                )


def bucket_tree(order: Sequence[int], scopes: Iterable[Collection[int]]) -> dict[int, int]:
    """Return each variable's parent in the bucket tree of an order, or `NO_PARENT` for a root.

    Variables are eliminated from the end of `order`. No context is computed, so the time is nearly
    linear whatever the induced width.
    """
    rank = {variable: index for index, variable in enumerate(order)}
    linked_below: list[list[int]] = [[] for _ in order]
    for scope in scopes:
        for upper, lower in pairwise(sorted(map(rank.__getitem__, scope))):
            linked_below[upper].append(lower)
    parents = dict.fromkeys(order, NO_PARENT)
    top = list(range(len(order)))  # A union-find leads to the root of each subtree so far.
    for upper in reversed(range(len(order))):
        for lower in linked_below[upper]:
            while top[lower] != lower:
                top[lower] = top[top[lower]]
                lower = top[lower]
            if lower != upper:
                top[lower] = upper
                parents[order[lower]] = order[upper]
    return parents


def bucket_scopes(order: Sequence[int], scopes: Iterable[Collection[int]]) -> list[set[int]]:
    """Return the scope of each bucket, when variables are eliminated from the end of `order`.

    Buckets and their members are given as positions in `order`. Bucket i holds i itself and its
    context, whose last position is its parent. No factor's scope may be empty.
    """
    rank = {variable: index for index, variable in enumerate(order)}
    buckets = [{index} for index in range(len(order))]
    for scope in scopes:
        buckets[max(ranks := [rank[variable] for variable in scope])].update(ranks)
    for index in reversed(range(len(order))):
        if context := buckets[index] - {index}:
            buckets[max(context)] |= context
    return buckets


def contexts_upward(
    parents: Sequence[int], scopes: Iterable[Collection[int]]
) -> Iterator[tuple[int, set[int]]]:
    """Yield each position of a pseudo tree with its context, from the last to the first.

    Variables are given as positions in `parents`, where parents must come before their children.
    The tree need not be a bucket tree.
    """
    pending: dict[int, set[int]] = {}
    for scope in scopes:
        if scope:
            pending.setdefault(max(scope), set()).update(scope)
    for position in reversed(range(len(parents))):
        context = pending.pop(position, set())
        context.discard(position)
        yield position, context
        if context:
            pending.setdefault(parents[position], set()).update(context)


def common_tree(first: PseudoTree, second: PseudoTree) -> PseudoTree | None:
    """Return a tree in which every variable keeps the ancestors that it has in either tree.

    Return None if the two trees order some variables in opposite ways.
    """
    if first == second:
        return first
    from graphlib import CycleError, TopologicalSorter

    names = list(dict.fromkeys([*first, *second]))
    index = {name: number for number, name in enumerate(names)}
    edges = [
        (index[parent], index[name])
        for tree in (first, second)
        for name, parent in tree.parents.items()
        if parent is not None
    ]
    sorter = TopologicalSorter[int](dict.fromkeys(range(len(names)), ()))
    for parent, child in edges:
        sorter.add(child, parent)
    try:
        return named_tree(names, bucket_tree(list(sorter.static_order()), edges))
    except CycleError:
        return None
