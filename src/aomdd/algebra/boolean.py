"""The negation and the minimal solutions of a Boolean circuit, which a node store computes.

Neither result need factorise along the circuit's pseudo tree, so both are made on the chain of its
depth-first order.
"""

from __future__ import annotations

from aomdd.algebra.draft import Draft
from aomdd.algebra.transfer import circuit_of, draft_of, edges_of
from aomdd.apply import tasks
from aomdd.apply.memory import ONE
from aomdd.apply.store import NodeStore
from aomdd.arithmetic.value_table import ValueTable
from aomdd.circuit.layout import Layout
from aomdd.circuit.pseudo_tree import PseudoTree
from aomdd.circuit.storage import Circuit
from aomdd.circuit.weighting import Weighting
from aomdd.model.global_factor_builders import truths_of
from aomdd.model.variables import State, Variables
from aomdd.support.budget import Budget
from aomdd.support.errors import AomddError, brief


def negation(support: Weighting, budget: Budget) -> Circuit:
    """Return the circuit that is true exactly where the Boolean weighting `support` is false."""
    draft = Draft.of(support, budget)
    draft.unfix_all()
    store = _store_for(draft, PseudoTree.chain(draft.subtree(None)))
    (edge,) = edges_of(store, draft)
    return circuit_of(store, store.apply(tasks.AND_NOT, ONE, edge), budget)


def minimal_solutions(support: Weighting, budget: Budget) -> Circuit:
    """Return the circuit of the solutions of a Boolean weighting whose true variables are minimal.

    Raise `AomddError` unless every variable has a false and a true state.
    """
    layout = support.circuit.layout
    draft = Draft.of(support, budget)
    draft.unfix_all()
    # With small branches first, few forks are open at a time, which keeps the chain narrow.
    levels = sorted(range(1, len(layout)), key=lambda level: layout.ends[level] - level)
    draft.redeclare({n: _false_and_true(layout.variables, n) for n in map(layout.name_at, levels)})
    store = _store_for(draft, draft.tree)
    family = store.apply(tasks.MINIMAL, *edges_of(store, draft))
    chain = PseudoTree.chain(map(store.layout.name_at, range(1, len(layout))))
    draft = draft_of(store, [family], chain, budget, zero_suppressed=True)
    draft.redeclare(layout.variables)
    for variable, state in layout.fixed.items():
        draft.fix(layout.variables.names[variable], state)
    draft.merge_equal()
    draft.split()
    return draft.finish()


def _store_for(draft: Draft, tree: PseudoTree) -> NodeStore:
    layout = Layout(Variables(draft.states), tree, {})
    return NodeStore(layout, ValueTable(draft.arithmetic.semiring))


def _false_and_true(variables: Variables, name: str) -> tuple[State, State]:
    """Return a variable's two states, the false one first."""
    advice = "; minimal solutions need a false and a true state for each variable"
    states = dict(zip(truths_of(variables, name, advice), variables[name]))
    if len(states) != 2 or len(variables[name]) != 2:
        raise AomddError(f"{name!r} has the states {brief(variables[name])}{advice}")
    return states[False], states[True]
