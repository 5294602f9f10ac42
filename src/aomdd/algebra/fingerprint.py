"""A hash that depends only on a diagram's function and its pseudo tree."""

from __future__ import annotations

import hashlib
import json
import math
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from numbers import Rational
from typing import Any

import numpy as np

from aomdd.algebra.cost_bound import with_bound_applied
from aomdd.algebra.operations import open_draft
from aomdd.algebra.restructure import restructure
from aomdd.arithmetic.costs import Costs
from aomdd.circuit.pseudo_tree import DoesNotFactorise
from aomdd.circuit.storage import LISTS, NODES, Circuit
from aomdd.semirings import codec
from aomdd.semirings.base import defines
from aomdd.support.budget import Budget
from aomdd.support.errors import AomddError


def fingerprint(circuit: Circuit, bound: Any, budget: Budget) -> str:
    """Return the SHA-256 hash of the canonical diagram, with its variables and states sorted.

    `bound` must be None unless it forbids some assignment. Raise `AomddError` if the arithmetic
    rounds or cannot divide, because there is then no exact canonical form.
    """
    semiring = circuit.arithmetic.semiring
    if not (circuit.arithmetic.exact and circuit.arithmetic.is_canonical):
        lacks = "rounds these values" if circuit.arithmetic.divides else "has no divide"
        raise AomddError(
            f"a fingerprint needs an exact canonical form, but the semiring {semiring.name!r} "
            f"{lacks}; use equivalent, or an exact semiring such as 'rational'"
        )
    circuit = _sorted(circuit, budget)
    layout = circuit.layout
    if bound is not None:
        circuit = _without_bound(circuit, bound, budget)
    values = circuit.arithmetic.exact_values(np.concatenate([circuit.root, circuit.weights]))
    if not isinstance(circuit.arithmetic, Costs):  # whose exact values are always fractions
        # A plugin's own serialize may need the plugin's own types.
        keeps_types = defines(semiring, "serialize")
        values = [
            _standard(value, semiring.one) if not keeps_types or _is_plain(value) else value
            for value in values
        ]
    description = [
        semiring.name,
        [
            [name, codec.states_to_json([_standard(state) for state in states])]
            for name, states in layout.variables.items()
        ],
        layout.variable_at,
        layout.parents,
        circuit.shape.table[:, [NODES, LISTS]].tolist(),
        [semiring.serialize(value) for value in values],
        None if circuit.layout.parents == layout.parents else "on a chain",
    ]
    digest = hashlib.sha256(json.dumps(description, sort_keys=True).encode())
    digest.update(circuit.links.astype("<u4").tobytes())
    return digest.hexdigest()


def _sorted(circuit: Circuit, budget: Budget) -> Circuit:
    """Return the same function with no fixed evidence, and with its variables and states sorted."""
    draft = open_draft(circuit, budget)
    draft.unfix_all()
    draft.redeclare(
        {name: tuple(sorted(draft.states[name], key=_sort_key)) for name in sorted(draft.states)}
    )
    return draft.finish()


def _without_bound(circuit: Circuit, bound: Any, budget: Budget) -> Circuit:
    """Return the circuit with the cost bound written into it.

    This is needed because many combinations of a bound and weights give the same function. The
    result is on the circuit's own tree if it factorises there, as an equivalent diagram without a
    bound would be. Otherwise it is on the chain of the tree's depth-first order.
    """
    on_chain = with_bound_applied(circuit, bound, budget)
    with suppress(DoesNotFactorise):
        draft = open_draft(on_chain, budget)
        restructure(draft, circuit.layout.tree)
        return draft.finish()
    return on_chain


def _sort_key(state: Any) -> str:
    """Return the state's `repr`, with the members of sets in the same order in every process."""
    if isinstance(state, frozenset):
        return f"frozenset({sorted(map(_sort_key, state))})"
    if type(state) is tuple:
        return f"({', '.join(map(_sort_key, state))}{',' * (len(state) == 1)})"
    return repr(_standard(state))


def _is_plain(value: Any) -> bool:
    """Return True if the value is a bool, int, float or Fraction, or a tuple of plain values."""
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    return type(value) in (bool, int, float, Fraction)


def _standard(value: Any, like: Any = None) -> Any:
    """Return the same representative for all equal values, such as 1, 1.0 and Fraction(1).

    Numbers take the type that `like` has in the same place, where that type holds them exactly.
    Truth values stay as they are unless `like` is a number.
    """
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, tuple):
        patterns = (
            like if isinstance(like, tuple) and len(like) == len(value) else [None] * len(value)
        )
        parts = map(_standard, value, patterns)
        return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)
    if isinstance(value, frozenset):
        return frozenset(map(_standard, value))
    if isinstance(value, complex):
        return complex(value.real + 0.0, value.imag + 0.0)  # adding turns -0.0 into 0.0
    if not isinstance(value, float | Decimal | Rational) or (like is None and type(value) is bool):
        return value
    if value != value or value in (math.inf, -math.inf):
        return float(value)
    if isinstance(value, Rational):
        exact = Fraction(int(value.numerator), int(value.denominator))
    else:
        exact = Fraction(value)
    if isinstance(like, Fraction):
        return exact
    if isinstance(like, bool) and exact in (0, 1):
        return bool(exact)
    if isinstance(like, float) or (like is None and exact.denominator != 1):
        with suppress(OverflowError):
            if float(exact) == exact:
                return float(exact)
    return exact.numerator if exact.denominator == 1 else exact
