"""The product, sum and conditioning of circuits, and the search for a tree that suits two of them.

The product is APPLY (Mateescu and Dechter 2007). A sum need not factorise along the operands'
pseudo tree, so it edits a `Draft`, and its result may be on another tree. Both work a level at a
time, on arrays, which for weights that rarely repeat is far quicker than a node store.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from aomdd.algebra.draft import Draft
from aomdd.algebra.restructure import follow_order, restructure
from aomdd.arithmetic.base import Arithmetic
from aomdd.circuit.layout import TOP, Layout
from aomdd.circuit.pseudo_tree import PseudoTree, common_tree
from aomdd.circuit.storage import Circuit
from aomdd.circuit.weighting import Weighting
from aomdd.compiler.apply import apply
from aomdd.compiler.normalise import Rows
from aomdd.factorgraph.encode import encode_evidence, joined_with_evidence
from aomdd.model.evidence import Evidence
from aomdd.model.variables import State, Variables
from aomdd.support.budget import Budget
from aomdd.support.errors import AomddError, OutOfMemory, brief

_SELECTOR = object()  # the key of the temporary variable that chooses between the operands of a sum


def open_draft(circuit: Circuit, budget: Budget, arithmetic: Arithmetic | None = None) -> Draft:
    """Return a draft of a circuit, in its own arithmetic or in one that was joined from it."""
    target = arithmetic or circuit.arithmetic
    return Draft.of(
        Weighting(circuit, target, lambda v: target.adopt(v, circuit.arithmetic)), budget
    )


def joined_arithmetic(first: Circuit, second: Circuit) -> Arithmetic:
    """Return an arithmetic that can hold the values of both circuits.

    Raise `AomddError` if they are in different semirings.
    """
    a, b = first.arithmetic.semiring, second.arithmetic.semiring
    if a.name != b.name:
        raise AomddError(
            f"the diagrams are in different semirings, {a.name!r} and {b.name!r}; see Diagram.map"
        )
    return first.arithmetic.with_root(first.root).join(second.arithmetic.with_root(second.root))


def joined_variables(
    first: Mapping[str, tuple[State, ...]], second: Mapping[str, tuple[State, ...]]
) -> dict[str, tuple[State, ...]]:
    """Return the variables of both mappings. A shared one keeps the first's order of states.

    Raise `AomddError` if a variable has different sets of states in the two.
    """
    for name, states in second.items():
        if name in first and set(first[name]) != set(states):
            raise AomddError(
                f"the variable {name!r} has the states {brief(first[name])} in the first "
                f"and {brief(states)} in the second"
            )
    return {**first, **{name: states for name, states in second.items() if name not in first}}


def condition(circuit: Circuit, evidence: Evidence, budget: Budget) -> Circuit:
    """Return the circuit with observed variables fixed, and the other findings multiplied in."""
    names = circuit.layout.variables.names
    arithmetic = joined_with_evidence(circuit.arithmetic.with_root(circuit.root), evidence)
    draft = open_draft(circuit, budget, arithmetic)
    for (variable,), entries in evidence.unary_factors():
        draft.multiply_unary(names[variable], encode_evidence(arithmetic, entries, names[variable]))
    for variable, state in evidence.observed.items():
        draft.fix(names[variable], state)
    return draft.finish()


def product(first: Circuit, second: Circuit, budget: Budget) -> Circuit:
    """Return the product of two circuits, on a pseudo tree that suits both.

    Evidence that is fixed in either circuit is fixed in the result.
    """
    arithmetic = joined_arithmetic(first, second)
    if first.layout.is_same_as(second.layout):
        return apply([first, second], first.layout, arithmetic, budget)
    variables = Variables(joined_variables(first.layout.variables, second.layout.variables))
    fixed = {**second.layout.fixed_states(), **first.layout.fixed_states()}
    operands = []
    for circuit in (first, second):
        own = {name: variables[name] for name in circuit.layout.variables}
        own_fixed = {name: state for name, state in fixed.items() if name in own}
        if own != dict(circuit.layout.variables) or own_fixed != circuit.layout.fixed_states():
            draft = open_draft(circuit, budget)
            draft.redeclare(own)
            for name, state in own_fixed.items():
                draft.fix(name, own[name].index(state))
            circuit = draft.finish()
        operands.append(circuit)
    first, second, tree = with_common_tree(operands[0], operands[1], budget)
    layout = Layout(variables, tree, Evidence(variables, fixed).observed)
    return apply([first, second], layout, arithmetic, budget)


def with_common_tree(
    first: Circuit, second: Circuit, budget: Budget
) -> tuple[Circuit, Circuit, PseudoTree]:
    """Return both functions as circuits whose pseudo trees have a `common_tree`, and that tree.

    If the trees conflict, the smaller circuit is moved to the order of the other. If that takes too
    much memory, the larger one is moved instead.
    """
    if (tree := common_tree(first.layout.tree, second.layout.tree)) is not None:
        return first, second, tree
    circuits, held = [first, second], budget.held
    smaller = int(second.node_count <= first.node_count)
    for side in (smaller, 1 - smaller):
        try:
            circuits[side] = _in_order_of(circuits[1 - side].layout.tree, circuits[side], budget)
            break
        except OutOfMemory:
            if side != smaller:
                raise
        finally:
            budget.held = held
    return with_common_tree(circuits[0], circuits[1], budget)


def _in_order_of(tree: PseudoTree, circuit: Circuit, budget: Budget) -> Circuit:
    """Return the circuit on a pseudo tree that orders no two variables otherwise than `tree`."""
    draft, ranks = open_draft(circuit, budget), {name: rank for rank, name in enumerate(tree)}
    # A variable that `tree` lacks goes just above the first of its descendants.
    names, earliest = draft.subtree(None), dict[str, int]()
    for name in reversed(names):
        below = map(earliest.__getitem__, draft.below[name])
        earliest[name] = min([ranks.get(name, len(ranks)), *below])
    follow_order(draft, sorted(names, key=lambda n: (ranks.get(n, earliest[n]), n in ranks)))
    return draft.finish()


def aligned(
    first: Circuit, second: Circuit, budget: Budget, on_chain: bool = False
) -> tuple[Draft, Draft]:
    """Return drafts of both circuits with the same arithmetic, variables, fixed evidence and tree.

    With `on_chain`, the tree is the chain of the first circuit's depth-first order.
    """
    arithmetic = joined_arithmetic(first, second)
    variables = joined_variables(first.layout.variables, second.layout.variables)
    if not on_chain:
        first, second, tree = with_common_tree(first, second, budget)
    a, b = drafts = open_draft(first, budget, arithmetic), open_draft(second, budget, arithmetic)
    for draft in drafts:
        draft.redeclare(variables)
    for draft, other in (drafts, drafts[::-1]):
        for name in [name for name, state in draft.fixed.items() if other.fixed.get(name) != state]:
            draft.unfix(name)
    if on_chain:
        tree = PseudoTree.chain(a.subtree(None))
    for draft in drafts:
        restructure(draft, tree)
    return a, b


def stacked(a: Draft, b: Draft, layout: Layout) -> dict[int, Rows]:
    """Return the rows, by level, of one diagram that holds two aligned drafts side by side.

    Its top level has a row for each draft, which carries that draft's root weight.
    """
    traced, second = a.rows_for(layout), b.rows_for(layout)
    for draft, levels in ((a, traced), (b, second)):
        weights, links = levels[TOP]
        levels[TOP] = Rows(a.arithmetic.times(weights, draft.root), links)
    for level in range(len(layout)):
        shifts = [len(traced[child].weights) for child in layout.children[level]]
        weights, links = second[level]
        a.budget.need(3 * (weights.nbytes + links.nbytes))
        links = np.where(links == 0, 0, links + np.array(shifts, np.int32).reshape(-1, 1, 1))
        traced[level] = Rows(
            a.arithmetic.concatenate([traced[level].weights, weights]),
            np.concatenate([traced[level].links, links], axis=1),
        )
    return traced


def semiring_sum(first: Circuit, second: Circuit, budget: Budget) -> Circuit:
    """Return the circuit of the pointwise sum of two functions.

    A new variable on top chooses between the two, and is then summed out.
    """
    draft, other = aligned(first, second, budget)
    layout = draft.layout()
    for level, (weights, links) in stacked(draft, other, layout).items():
        key = layout.name_at(level) if level != TOP else _SELECTOR
        draft.put(
            key, Rows(weights.T, links.swapaxes(1, 2)) if level == TOP else Rows(weights, links)
        )
        draft.attach(key, [layout.name_at(child) for child in layout.children[level]])
    draft.root = draft.arithmetic.full(1, draft.arithmetic.one)
    draft.put(None, Rows(draft.root.reshape(1, 1), np.ones((1, 1, 1), np.int32)))
    draft.attach(None, [_SELECTOR])
    draft.merge_equal()
    draft.sum_out([_SELECTOR])
    return draft.finish()
