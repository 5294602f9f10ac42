"""The store of nodes, which owns the kernel's arrays and serves its requests."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from aomdd.apply import memory as registers
from aomdd.apply import weights
from aomdd.apply.collection import copy_nodes, find_reachable, index_nodes
from aomdd.apply.machine import run_tasks
from aomdd.apply.memory import (
    IS_AND,
    IS_RAW,
    LOW,
    MOST_WORDS,
    ONE,
    SHIFT,
    TAG_BITS,
    USED,
    ZERO,
    Memory,
    edge_count_of,
)
from aomdd.apply.tasks import CACHE_WORDS, MAKE, SUBSTITUTE, TASK_WORDS
from aomdd.apply.unary import FIX
from aomdd.arithmetic.truths import Truths
from aomdd.arithmetic.value_table import ID_BITS, ValueTable
from aomdd.circuit.layout import Layout
from aomdd.circuit.pseudo_tree import DoesNotFactorise
from aomdd.support import jit
from aomdd.support.arrays import Array, grown
from aomdd.support.budget import current
from aomdd.support.errors import OutOfMemory

_FIRST_CAPACITY = 1 << 14
_SPARE = 3  # after a collection; pages that are never written take no memory
_WORDS_PER_BUCKET, _BUCKETS_PER_CACHE_ENTRY = 4, 4
_WRITES_PER_CACHE_ENTRY = 2  # the computed table doubles once one operation has written more
_COMPILED_STEPS, _INTERPRETED_STEPS = 1 << 18, 1 << 10  # between two checks of the budget
_WORK_PER_STEP = 8
_LEAST_MEMO, _MOST_MEMO = 1 << 12, 1 << 22
_MOST_KEPT_ACTIONS = 16


class NodeStore:
    """The nodes of any number of functions on one pseudo tree, and the operations on their edges.

    A store only grows. `collected` returns a new one with the nodes that are still needed. Whatever
    error or interrupt ends an operation, all earlier edges stay valid.
    """

    def __init__(self, layout: Layout, values: ValueTable) -> None:
        self.layout, self.values = layout, values
        single, largest = values.single, max(layout.sizes)
        own = np.zeros(registers.REGISTER_COUNT, np.int64)
        own[USED] = 1
        own[registers.HEADROOM] = TASK_WORDS * (largest + 4)
        own[registers.BRANCHING] = any(len(children) > 1 for children in layout.children)
        own[registers.BOOLEAN] = isinstance(single.arithmetic, Truths)
        own[registers.IDEMPOTENT] = single.arithmetic.idempotent
        if single.arithmetic.divides:
            is_chosen = single.pivot is not None
            own[registers.PIVOT_RULE] = (
                registers.CHOSEN_PIVOT if is_chosen else registers.FIRST_PIVOT
            )
        nodes = np.empty(_FIRST_CAPACITY, np.int64)
        nodes[0] = len(layout) << TAG_BITS
        buckets = np.zeros(_FIRST_CAPACITY // _WORDS_PER_BUCKET, np.int32)
        self.memory = Memory(
            registers=own,
            nodes=nodes,
            buckets=buckets,
            cache=np.zeros(CACHE_WORDS * len(buckets), np.int64),
            tasks=np.empty(1024, np.int64),
            results=np.empty(256, np.int64),
            row=np.empty(max(largest, 2), np.int64),
            members=np.empty(len(layout) + 2, np.int64),
            # The memo must hold all results of one step, even just after it has been emptied.
            memo=np.zeros(max(_LEAST_MEMO, 64 << largest.bit_length()), np.int64),
            requests=np.empty(2 * largest + 4, np.int64),
            sizes=np.array([*layout.sizes, 0], np.int64),
            ends=np.array([*layout.ends, len(layout)], np.int64),
            actions=np.zeros(1, np.int64),
        )
        self._memo_entries = 0
        self._actions: dict[Hashable, tuple[int, Array]] = {}
        self.action_count = 0
        """The number of arrays of actions that have been made."""

    @property
    def used(self) -> int:
        """The number of words that the nodes take."""
        return self.memory.registers.item(USED)

    # Operations

    def apply(self, code: int, a: int, b: int = 0) -> int:
        """Return the result of one call of the kernel.

        Raise `DoesNotFactorise` if the result has no diagram on the pseudo tree.
        """
        return self._run(code, a, b, 0)

    def made(self, level: int, cofactors: Sequence[int]) -> int:
        """Return the function with these cofactors by a level, all of which lie below it."""
        if len(cofactors) > len(self.memory.results):
            self.memory = self.memory._replace(results=np.empty(2 * len(cofactors), np.int64))
        self.memory.results[: len(cofactors)] = cofactors
        return self._run(MAKE, level, 0, len(cofactors))

    def _run(self, code: int, a: int, b: int, result_count: int) -> int:
        """Run one task, which finds this many results on the stack, and return its own."""
        tasks, own = self.memory.tasks, self.memory.registers
        tasks[0], tasks[1], tasks[2] = code, a, b
        own[registers.TASK_TOP], own[registers.RESULT_TOP] = TASK_WORDS, result_count
        own[registers.CACHE_WRITES] = 0
        while True:
            steps = _COMPILED_STEPS if jit.compiles(0) else _INTERPRETED_STEPS
            status = run_tasks(_WORK_PER_STEP * steps, self.memory, steps)
            if status == registers.DONE:
                return self.memory.results.item(0)
            current().tick()
            self._serve(status)

    def substituted(self, edge: int, records: Mapping[int, Sequence[int]]) -> int:
        """Return a function with variables fixed or renamed, by a record of `unary` for each."""
        self._select_actions(tuple(sorted((v, tuple(record)) for v, record in records.items())))
        return self.apply(SUBSTITUTE, edge)

    def fixed(self, edge: int, states: Mapping[int, int]) -> int:
        """Return a function with the variables of some levels fixed to these states."""
        return self.substituted(edge, {level: (FIX, state) for level, state in states.items()})

    def eliminated(self, code: int, edge: int, levels: Sequence[int]) -> int:
        """Return the result of `SUM_OUT` or `PRODUCT_OUT` over the variables of these levels."""
        self._select_actions(tuple((level, ()) for level in sorted(levels)))
        return self.apply(code, edge, len(self.layout))

    def rebuilt(self, edge: int) -> int:
        """Return the reduced edge for one whose nodes are raw, or were made on another tree."""
        self._select_actions(None)
        return self.apply(SUBSTITUTE, edge)

    def by_way_of_chain(self, compute: Callable[..., int], edges: Sequence[int]) -> int:
        """Return ``compute(*edges)``, which runs on the chain of the levels.

        Only the result must then factorise along the tree, and not each step towards it.
        """
        own = self.memory.registers
        own[registers.ON_CHAIN], own[registers.BRANCHING] = 1, 0
        self.memory.ends[:] = len(self.layout)
        result = compute(*map(self.rebuilt, edges))
        self.return_to_tree()
        return self.rebuilt(result)

    def return_to_tree(self) -> None:
        """Make the pseudo tree current again. This must follow an error in `by_way_of_chain`."""
        own = self.memory.registers
        if own[registers.ON_CHAIN]:
            self.memory.ends[:-1] = self.layout.ends
            own[registers.BRANCHING], own[registers.ON_CHAIN] = 1, 0

    def _select_actions(self, records: tuple[tuple[int, tuple[int, ...]], ...] | None) -> None:
        """Give the kernel the actions for these levels and records. None rebuilds every level."""
        if (found := self._actions.pop(records, None)) is None:
            self.action_count += 1
            found = self.action_count, self._array_of_actions(records)
            if len(self._actions) >= _MOST_KEPT_ACTIONS:
                del self._actions[next(iter(self._actions))]
        self._actions[records] = found
        self.memory.registers[registers.ACTIONS_ID] = found[0]
        self.memory = self.memory._replace(actions=found[1])

    def _array_of_actions(self, records: Sequence[tuple[int, Sequence[int]]] | None) -> Array:
        count = len(self.layout) + 1
        if records is None:
            return np.concatenate([np.arange(count), np.zeros(count, np.int64)])
        active = np.array([*(level for level, _ in records), count - 1], np.int64)
        places, words = np.zeros(count, np.int64), list[int]()
        for level, record in records:
            places[level] = 2 * count + len(words)
            words += record
        following = active.repeat(np.diff(active, prepend=-1))
        return np.concatenate([following, places, np.array(words, np.int64)])

    # Loading

    def add_raw_nodes(self, levels: Array | int, arcs: Array, flags: int = 0) -> Array:
        """Add a raw node for each row of the edges `arcs`, and return edges of weight one to them.

        The nodes need not be reduced or in the order of the levels. `rebuilt` makes them usable.
        """
        count, words = len(arcs), arcs.shape[1] + 1
        if self.used + count * words > len(self.memory.nodes):
            self._grow_nodes(count * words)
        first = self.used
        added = self.memory.nodes[first : first + count * words].reshape(count, words)
        added[:, 0], added[:, 1:] = levels << TAG_BITS | IS_RAW | flags, arcs
        self.memory.registers[USED] = first + count * words
        return np.arange(first | ONE, (first | ONE) + count * words, words)

    def add_raw_products(self, heads: Array, tails: Array) -> Array:
        """Return raw edges for the products of two vectors of edges of weight one or zero."""
        products, live = np.zeros(len(heads), np.int64), (heads != ZERO) & (tails != ZERO)
        pairs = np.stack([heads[live], tails[live]], axis=1)
        products[live] = self.add_raw_nodes(self.levels_of(pairs[:, 0]), pairs, IS_AND)
        return products

    # Reading

    def levels_of(self, edges: Array) -> Array:
        """Return the level of the node that each edge leads to."""
        return (self.memory.nodes[edges & LOW] & LOW) >> TAG_BITS

    def constant_cofactors(self, edge: int) -> list[int] | None:
        """Return the edges of an edge's node if they all lead to the terminal, and else None."""
        node = edge & LOW
        arcs = self.memory.nodes[node + 1 : node + 1 + edge_count_of(self.memory, node)].tolist()
        return None if any(arc & LOW for arc in arcs) else arcs

    def _reachable(self, edges: Sequence[int]) -> Array:
        """Return the offsets of the nodes that some edges reach, without the terminal."""
        marks, found = np.zeros(self.used // 2 + 1, np.uint8), np.empty(self.used // 3, np.int32)
        roots = np.array(edges, np.int64)
        return found[: find_reachable(self.used, self.memory, roots, marks, found)]

    def meta_node_levels(self, edges: Sequence[int]) -> Array:
        """Return the level of each meta-node that some edges reach."""
        tags = self.memory.nodes[self._reachable(edges)] & LOW
        return tags[tags & IS_AND == 0] >> TAG_BITS

    def support(self, edges: Sequence[int]) -> set[str]:
        """Return the variables of the meta-nodes that some edges reach."""
        return set(map(self.layout.name_at, np.unique(self.meta_node_levels(edges)).tolist()))

    # Memory

    def collected(self, edges: Sequence[int]) -> tuple[NodeStore, list[int], list[int]]:
        """Return a store of the nodes that some edges reach, those edges in it, and their weights.

        The weights are the ids of all values that the new store and edges refer to.
        """
        # The computed table is of no use to the new store, and its memory is.
        self.memory = self.memory._replace(cache=np.zeros(CACHE_WORDS, np.int64))
        live, store = self._reachable(edges), NodeStore(self.layout, self.values)
        live.sort()
        moved = np.zeros(self.used // 2 + 1, np.int32)
        is_used = np.zeros(len(self.values.values), np.uint8)
        words = min(self.used, 1 + len(live) * (len(self.memory.row) + 1))
        nodes = np.empty(min(max(_SPARE * words, _FIRST_CAPACITY), MOST_WORDS), np.int64)
        used = copy_nodes(8 * len(live), self.memory, live, moved, nodes, is_used)
        new_edges = [e & ~LOW | moved.item((e & LOW) >> 1) if e & LOW else e for e in edges]
        del live, moved
        store.memory.registers[USED] = used
        store._use_nodes(nodes)
        return store, new_edges, [*is_used.nonzero()[0].tolist(), *(e >> SHIFT for e in edges)]

    def _serve(self, status: int) -> None:
        """Remove the cause for which the kernel has stopped, or raise an error."""
        m = self.memory
        if status == registers.NEEDS_VALUES:
            self._answer_requests()
        elif status == registers.NODES_FULL:
            self._grow_nodes(len(m.row) + 1)
        elif status == registers.STACK_FULL:
            self._grow_stacks()
        elif status == registers.NOT_FACTORISED:
            first, second = map(self.layout.name_at, m.row[:2].tolist())
            divides = self.values.single.arithmetic.divides
            raise DoesNotFactorise.between(first, second, "the manager's", divides)
        entries = len(self.memory.cache) // CACHE_WORDS
        if m.registers.item(registers.CACHE_WRITES) > _WRITES_PER_CACHE_ENTRY * entries:
            # A table that forgets too much could make an operation take exponential time.
            m.registers[registers.CACHE_WRITES] = 0
            self._grow_cache(2 * entries)

    def _answer_requests(self) -> None:
        """Compute the values that the kernel has asked for, and enter them in the memo."""
        m, values, single = self.memory, self.values, self.values.single
        keys = m.requests[: m.registers.item(registers.REQUEST_TOP)].tolist()
        if 4 * (self._memo_entries + len(keys)) > len(m.memo):
            length = 4 * len(m.memo) if len(m.memo) < _MOST_MEMO else len(m.memo)
            self.memory = m = m._replace(memo=np.zeros(length, np.int64))
            self._memo_entries = 0
        self._memo_entries += len(keys)
        operations = {
            weights.ADD: single.add,
            weights.MULTIPLY: single.multiply,
            weights.DIVIDE: single.divide,
            weights.PIVOT: single.pivot,
        }
        memo = m.memo.data
        for key in dict.fromkeys(keys):
            code, a, b = key >> 2 * ID_BITS, key >> ID_BITS & weights.ID_MASK, key & weights.ID_MASK
            if operation := operations.get(code):
                result = values.result(operation, a, b)
            else:
                result = values.sum_of_ones(a)
            place = weights.memo_place(memo, key)
            memo[place + 1] = result
            memo[place] = key

    def _grow_stacks(self) -> None:
        m = self.memory
        top, count, headroom = m.registers[
            [registers.TASK_TOP, registers.RESULT_TOP, registers.HEADROOM]
        ].tolist()
        lengths = max(len(m.tasks), 2 * (top + headroom)), max(len(m.results), 2 * count + 2)
        current().need(8 * sum(lengths))
        self.memory = m._replace(
            tasks=grown(m.tasks, top, lengths[0]), results=grown(m.results, count, lengths[1])
        )

    def _grow_nodes(self, more: int) -> None:
        """Make space for at least this many more words of nodes."""
        least = self.used + more
        if least > MOST_WORDS:
            raise OutOfMemory(f"a manager's nodes can take at most {MOST_WORDS >> 27} GiB")
        capacity = min(2 * least, MOST_WORDS)
        current().need(9 * capacity)
        self._use_nodes(grown(self.memory.nodes, self.used, capacity))

    def _use_nodes(self, nodes: Array) -> None:
        """Switch to an array that has a copy of the nodes, with tables that suit its length."""
        count = 1 << (len(nodes) // _WORDS_PER_BUCKET).bit_length() - 1
        memory = self.memory._replace(nodes=nodes, buckets=np.zeros(count, np.int32))
        index_nodes(3 * self.used, memory)
        self.memory = memory
        self._grow_cache(count // _BUCKETS_PER_CACHE_ENTRY)

    def _grow_cache(self, entries: int) -> None:
        """Give the computed table this many entries, if it has fewer and the budget allows."""
        cache = self.memory.cache
        if CACHE_WORDS * entries > len(cache):
            with suppress(OutOfMemory):
                current().need(8 * CACHE_WORDS * entries)
                # An entry's new place is its old one, plus a multiple of the old length.
                copies = CACHE_WORDS * entries // len(cache)
                self.memory = self.memory._replace(cache=np.tile(cache, copies))
