"""Algebraic model counting (Kimmig, Van den Broeck and De Raedt 2017).

Only the zeros of the circuit are used. Its other weights become the one of another semiring, and
the labels of the states take the place of the evidence in the usual upward pass.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from aomdd.arithmetic.homomorphisms import Homomorphisms
from aomdd.circuit.weighting import Weighting
from aomdd.compiler.plan import encode_network
from aomdd.model.evidence import Evidence
from aomdd.model.indexed_factors import Dense, entries_array
from aomdd.model.network import Network
from aomdd.model.variables import Variables
from aomdd.queries.passes import evaluate_with
from aomdd.queries.views import Views
from aomdd.semirings.base import Semiring, missing_member_error
from aomdd.support.errors import AomddError, brief


def labelled_total(views: Views, semiring: Semiring, labels: Any, nameable: Variables) -> Any:
    """Return the sum, over the nonzero assignments, of the product of their states' labels.

    Only the variables in `nameable`, which are the circuit's first, can have labels.
    """
    if views.arithmetic.has_zero_divisors:
        own = views.arithmetic.semiring
        raise missing_member_error(own, "evaluate", "divide or zero_divisors = False")
    if not isinstance(labels, Mapping):
        raise AomddError(f"labels must map names to a label for each state, not {brief(labels)}")
    views, _ = views.for_sums(views.evidence(None))
    variables = views.variables
    factors = [_unary_factor(nameable, name, given) for name, given in labels.items()]
    network = Network(variables, factors, semiring)
    arithmetic, encoded = encode_network(network, semiring, semiring, Evidence(variables))
    # The weights are not normalised, so floats need their extended range from the start.
    extended = arithmetic.extended
    indicators = extended.full(variables.slot_count + 1, extended.one)
    for factor in encoded:
        assert isinstance(factor, Dense)
        indicators[variables.slots(factor.scope[0])] = arithmetic.to_extended(factor.table)
    weighting = Weighting(views.circuit, *Homomorphisms(views.arithmetic).indicator(extended))
    return extended.decode(evaluate_with(weighting, indicators, keep=False).total)[0]


def _unary_factor(variables: Variables, name: str, given: Any) -> Dense:
    """Return a variable's labels as a table of entries, with True for the states that have none."""
    variable = variables.index(name)
    size = variables.sizes[variable]
    if isinstance(given, Mapping):
        by_index = {variables.state_index(variable, state): x for state, x in given.items()}
        entries = [by_index.get(index, True) for index in range(size)]
    elif isinstance(given, list | np.ndarray) and len(given) == size:
        entries = given.tolist() if isinstance(given, np.ndarray) else given
    else:
        raise AomddError(
            f"the labels of {name!r} must be a dict by state or a list of {size}, "
            f"not {brief(given)}"
        )
    if any(entry is None or entry != entry for entry in entries):
        raise AomddError(f"a label of {name!r} is None or NaN")
    return Dense((variable,), entries_array(entries))
