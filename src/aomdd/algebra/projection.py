"""Compile models that ask for a projection (DIMACS ``c p show``).

Their function is over the shown variables. It is the product of those variables' weights wherever
the hidden variables can complete them to a solution, and zero elsewhere.
"""

from __future__ import annotations

from aomdd.algebra.draft import Draft
from aomdd.algebra.operations import open_draft
from aomdd.circuit.storage import Circuit
from aomdd.circuit.weighting import Weighting
from aomdd.factorgraph.encode import encode_factors, for_diagram
from aomdd.model.indexed_factors import Dense
from aomdd.model.network import Network
from aomdd.semirings import Semiring
from aomdd.semirings.boolean import Boolean
from aomdd.support.budget import Budget


def hard_part(network: Network) -> Network:
    """Return the model's constraints as a Boolean model, without the weights of its literals."""
    clauses = [factor for factor in network.factors if not isinstance(factor, Dense)]
    return Network(network.variables, clauses, Boolean())


def project(
    hard: Circuit, network: Network, semiring: Semiring, own: Semiring, budget: Budget
) -> Circuit:
    """Return the circuit of the projection, given the circuit of the model's `hard_part`.

    The hidden variables are quantified existentially, and the shown ones then get their weights in
    `semiring`. `own` is the model's own semiring.
    """
    names, shown = network.variables.names, set(network.shown or ())
    draft = open_draft(hard, budget)
    draft.sum_out([name for name in names if name not in shown])
    tables = [factor for factor in network.factors if isinstance(factor, Dense)]
    weights = [table for table in tables if all(names[v] in shown for v in table.scope)]
    arithmetic, encoded = for_diagram(*encode_factors(weights, names, semiring, own))
    draft = Draft.of(Weighting(draft.finish(), arithmetic, arithmetic.indicate), budget)
    for factor in encoded:
        assert isinstance(factor, Dense)
        draft.multiply_unary(names[factor.scope[0]] if factor.scope else None, factor.table.ravel())
    return draft.finish()
