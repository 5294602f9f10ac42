"""The interface that an ordering implements, the graph that it gets, and the cost of an order."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from aomdd.circuit.pseudo_tree import contexts_upward
from aomdd.model.global_factors.recurrence import Nested
from aomdd.support.budget import current

if TYPE_CHECKING:
    import networkx

Attempt = tuple[float, Callable[[list[int]], Sequence[int]]]
"""About how many seconds an attempt takes, and a function from the best order to another."""


@dataclass(frozen=True, repr=False)
class Graph:
    """The primal graph that is left after evidence, over the vertices 0 to n - 1.

    Two vertices are adjacent if they share a factor. An `Ordering` is given such a graph, and you
    need only make one yourself to test an ordering.

    Parameters
    ----------
    names, sizes, scopes, stages, seed, formulas
        The attributes of the same names.

    Attributes
    ----------
    names : sequence of str
        The name of each vertex's variable.
    sizes : sequence of int
        The number of states that each vertex can still take.
    scopes : sequence of collections of int
        The scopes of the factors. Each is a clique of the graph.
    stages : sequence of int
        The stage of each vertex. Lower stages must come earlier in an order, as marginal MAP and
        decisions require. An order that ignores this is sorted by stage afterwards.
    seed : int, default 0
        The seed for any random choices of the ordering.
    formulas : sequence of tuples, optional
        The structure of each scope that belongs to a wide formula. A subformula is the tuple of its
        operands, which are vertices and further subformulas.

    Examples
    --------
    >>> import aomdd
    >>> graph = aomdd.Graph(["a", "b", "c"], [2, 2, 3], [(0, 1), (1, 2)], [0, 0, 0])
    >>> sorted(graph.neighbours[1])
    [0, 2]
    """

    names: Sequence[str]
    sizes: Sequence[int]
    scopes: Sequence[Collection[int]]
    stages: Sequence[int]
    seed: int = 0
    formulas: Sequence[Nested] = ()

    @cached_property
    def neighbours(self) -> Sequence[frozenset[int]]:
        """For each vertex, the set of the other vertices that share a factor with it."""
        current().need(100 * max(map(len, self.scopes), default=0) ** 2 + 450 * len(self.names))
        adjacent: list[set[int]] = [set() for _ in self.names]
        for scope in self.scopes:
            for vertex in scope:
                adjacent[vertex].update(scope)
        return [frozenset(others - {vertex}) for vertex, others in enumerate(adjacent)]

    def to_networkx(self) -> networkx.Graph:
        """Return the same graph for networkx.

        Returns
        -------
        networkx.Graph
            An undirected graph, whose nodes are the vertex numbers.

        Examples
        --------
        >>> import aomdd
        >>> import networkx
        >>> graph = aomdd.Graph(["a", "b", "c"], [2, 2, 3], [(0, 1), (1, 2)], [0, 0, 0])
        >>> networkx.shortest_path(graph.to_networkx(), 0, 2)
        [0, 1, 2]
        """
        import networkx

        return networkx.from_dict_of_lists(dict(enumerate(map(sorted, self.neighbours))))

    def __repr__(self) -> str:
        return f"<Graph of {len(self.names):,} vertices and {len(self.scopes):,} scopes>"


class Ordering(ABC):
    """A heuristic that orders the variables, from which the pseudo tree is built.

    A subclass sets `name` and implements `order`. It may also implement `attempts`. Pass an
    instance as ``ordering=``, or register it with the hook ``aomdd_orderings``.

    Attributes
    ----------
    name : str
        The name by which ``ordering=`` selects a registered ordering, and which errors show.

    Examples
    --------
    >>> import aomdd
    >>> class AsDeclared(aomdd.Ordering):
    ...     name = "as-declared"
    ...
    ...     def order(self, graph):
    ...         return range(len(graph.names))
    >>> model = aomdd.Model({"a": 2, "b": 2}, [aomdd.Factor(["a", "b"], [[1, 2], [3, 4]])])
    >>> list(aomdd.compile(model, ordering=AsDeclared()).pseudo_tree)
    ['a', 'b']
    """

    name: str

    @abstractmethod
    def order(self, graph: Graph) -> Sequence[int]:
        """Return the vertices root first, which is the reverse of an elimination order.

        Parameters
        ----------
        graph : Graph
            The primal graph to order.

        Returns
        -------
        sequence of int
            The number of every vertex, exactly once.

        Examples
        --------
        >>> import aomdd
        >>> class ByDegree(aomdd.Ordering):
        ...     name = "by-degree"
        ...
        ...     def order(self, graph):
        ...         vertices = range(len(graph.names))
        ...         return sorted(vertices, key=lambda vertex: -len(graph.neighbours[vertex]))
        >>> graph = aomdd.Graph(["a", "b", "c"], [2, 2, 2], [(0, 1), (1, 2)], [0, 0, 0])
        >>> ByDegree().order(graph)
        [1, 0, 2]
        """

    def attempts(self, graph: Graph) -> Iterable[Attempt]:
        """Offer slower ways to find a better order than `order` does. By default there are none.

        The compiler runs them in turn, for as long as a better order could repay the time, and
        keeps the order with the smallest bound on the arcs. It counts the seconds that are stated
        here and reads no clock, so the same input gives the same tree.

        Parameters
        ----------
        graph : Graph
            The primal graph to order.

        Returns
        -------
        iterable of (float, callable)
            For each attempt, about how many seconds it takes, and a function from the best order so
            far to another order. The iterable may be endless.

        Examples
        --------
        >>> import aomdd
        >>> class EitherWay(aomdd.Ordering):
        ...     name = "either-way"
        ...
        ...     def order(self, graph):
        ...         return range(len(graph.names))
        ...
        ...     def attempts(self, graph):
        ...         yield 0.001, lambda best: best[::-1]
        >>> graph = aomdd.Graph(["a", "b"], [2, 2], [(0, 1)], [0, 0])
        >>> [(seconds, attempt([0, 1])) for seconds, attempt in EitherWay().attempts(graph)]
        [(0.001, [1, 0])]
        """
        return ()

    def __repr__(self) -> str:
        return f"<Ordering {getattr(self, 'name', type(self).__name__)!r}>"


class Size(NamedTuple):
    """The cost of a pseudo tree. Of two sizes, the smaller is the better.

    Attributes:
        log2_arcs: The base-2 logarithm of a bound on the arcs of a diagram. That bound is the sum,
            over the variables, of the number of assignments to the variable and its context.
        width: The induced width.
    """

    log2_arcs: float
    width: int


def measure(order: Sequence[int], scopes: Iterable[Collection[int]], sizes: Sequence[int]) -> Size:
    """Return the cost of the bucket tree of an order, which is given root first.

    This is the loop of `bucket_scopes`, written out because it runs for every candidate order. It
    is quicker here, as it copies no set and frees each bucket when it has been measured.
    """
    rank = {vertex: index for index, vertex in enumerate(order)}
    bits = [math.log2(sizes[vertex]) for vertex in order]
    buckets: list[set[int]] = [{index} for index in range(len(order))]
    for scope in scopes:
        ranks = [rank[vertex] for vertex in scope]
        if ranks:
            buckets[max(ranks)].update(ranks)
    tables, width = [0.0], 0
    while buckets:
        bucket = buckets.pop()
        tables.append(math.fsum(map(bits.__getitem__, bucket)))
        bucket.discard(len(buckets))
        width = max(width, len(bucket))
        if bucket:
            buckets[max(bucket)] |= bucket
    return size_of_tables(tables, width)


def measure_tree(
    parents: Sequence[int], scopes: Iterable[Collection[int]], sizes: Sequence[int]
) -> tuple[Size, list[float]]:
    """Return the cost of any pseudo tree, and the `log2_arcs` of each of its positions.

    Variables are given as positions in `parents`, where parents must come before their children.
    """
    bits = list(map(math.log2, sizes))
    tables, width = [], 0
    for position, context in contexts_upward(parents, scopes):
        tables.append(bits[position] + math.fsum(map(bits.__getitem__, context)))
        width = max(width, len(context))
    return size_of_tables(tables, width), tables[::-1]


def size_of_tables(tables: Sequence[float], width: int) -> Size:
    """Return the size for these base-2 logarithms of table sizes, summed without overflow."""
    largest = max(tables)
    return Size(largest + math.log2(sum(2.0 ** (table - largest) for table in tables)), width)
