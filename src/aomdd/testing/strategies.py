"""Hypothesis strategies for models, pseudo trees, evidence and equivalent rewrites."""

from __future__ import annotations

import itertools
from fractions import Fraction
from functools import partial
from typing import Any

from hypothesis import strategies as st
from hypothesis.strategies import DrawFn, SearchStrategy

from aomdd.circuit.pseudo_tree import PseudoTree
from aomdd.extensions.registry import resolve
from aomdd.model.factor import Factor
from aomdd.model.model import Model
from aomdd.semirings import Semiring
from aomdd.support.errors import AomddError
from aomdd.testing.reference import entry_for, entry_value, to_python
from aomdd.testing.rewriting import ListedFactor, rewritten, table_factor


def default_values(semiring: Semiring) -> SearchStrategy[Any]:
    """Return a strategy for small numbers or truth values, of the type of the semiring's one."""
    one = to_python(semiring.one)
    if isinstance(one, bool):
        return st.booleans()
    if isinstance(one, complex):
        return st.sampled_from([0.5, -1, 1j, 0.6 - 0.8j, 2])
    if not isinstance(one, int | float | Fraction):
        raise AomddError(f"pass values=, a strategy for the values of {semiring.name!r}")
    if one == 0:  # The values are costs, or logarithms whose entries may be ordinary weights.
        return st.integers(-4 if entry_for(semiring, -4) == -4 else 1, 9)
    if isinstance(one, int):
        return st.integers(0, 6)
    fractions = [
        Fraction(1, 2),
        Fraction(1, 4),
        Fraction(1, 10),
        Fraction(1, 3),
        Fraction(7, 10),
        1,
    ]
    return st.sampled_from(list(map(type(one), fractions)))


def entry_strategy(semiring: Semiring, values: SearchStrategy[Any] | None) -> SearchStrategy[Any]:
    """Return a strategy for entries: mostly `values` or the default, sometimes zero or one."""
    drawn = default_values(semiring) if values is None else values
    special = st.sampled_from(
        [entry_for(semiring, value) for value in (semiring.one, semiring.zero)]
    )
    return st.integers(0, 5).flatmap(lambda roll: special if roll == 5 else drawn)


@st.composite
def models(
    draw: DrawFn,
    semiring: str | Semiring = "sum-product",
    values: SearchStrategy[Any] | None = None,
    *,
    max_variables: int = 5,
    max_states: int = 3,
    max_factors: int = 6,
) -> Model:
    """Return a Hypothesis strategy for small models, including the awkward ones.

    The factors are dense tables, sparse tables and clauses. The models include some with
    disconnected parts, with variables that have one state or are in no factor, with constant
    factors, and with no solution.

    Parameters
    ----------
    semiring : str or Semiring, default "sum-product"
        The semiring of the models.
    values : hypothesis.strategies.SearchStrategy, optional
        A strategy for table entries, to which the semiring's zero and one are added. The default
        draws small numbers or truth values, of the type of the semiring's one.
    max_variables : int, default 5
        The largest number of variables.
    max_states : int, default 3
        The largest number of states of a variable.
    max_factors : int, default 6
        The largest number of factors.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        A strategy that draws a `Model`, whose variables are named "v0", "v1" and so on.

    Examples
    --------
    >>> import aomdd.testing
    >>> from hypothesis import given, settings
    >>> @settings(max_examples=5, deadline=None)
    ... @given(aomdd.testing.models("min-sum"))
    ... def test_count(model):
    ...     assert aomdd.compile(model).count() == aomdd.testing.BruteForce(model).count()
    >>> test_count()
    """
    entries = entry_strategy(resolve("semiring", semiring), values)
    sizes = st.sampled_from([*range(2, max_states + 1), min(2, max_states), 1])
    count = draw(st.integers(0, max_variables) | st.just(max_variables))
    variables = {f"v{index}": tuple(range(draw(sizes))) for index in range(count)}
    factors = []
    for _ in range(draw(st.integers(0, max_factors))):
        scope = draw(st.permutations(list(variables)))[: draw(st.sampled_from([2, 1, 3, 2, 0]))]
        rows = list(itertools.product(*(variables[name] for name in scope)))
        # Reusing a few values makes equal subfunctions, which exercise the reduction rules.
        palette = st.sampled_from(draw(st.lists(entries, min_size=2, max_size=5)))
        form = draw(st.sampled_from(["table", "table", "table", "sparse", "clause", "forbidden"]))
        if form == "table":
            factors.append(table_factor(variables, scope, [draw(palette) for _ in rows]))
        elif form == "sparse":
            listed = draw(st.dictionaries(st.sampled_from(rows), palette, max_size=4))
            factors.append(Factor.sparse(scope, listed, draw(palette)))
        elif form == "clause":
            literals = {name: draw(st.sampled_from(variables[name])) for name in scope}
            factors.append(Factor.clause(literals, draw(st.just(False) | palette)))
        else:
            factors.append(
                Factor.forbidden(scope, draw(st.lists(st.sampled_from(rows), max_size=3)))
            )
    return Model(variables, factors, semiring)


@st.composite
def pseudo_trees(draw: DrawFn, model: Model) -> PseudoTree:
    """Return a Hypothesis strategy for valid pseudo trees of a model.

    Parameters
    ----------
    model : Model
        The model that the trees must fit.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        A strategy that draws a `PseudoTree`: the bucket tree or the chain of a random order.

    Examples
    --------
    >>> import aomdd.testing
    >>> from hypothesis import given, settings
    >>> model = aomdd.Model({"x": 3, "y": 3, "z": 2}, [aomdd.Factor.all_different(["x", "y"])])
    >>> @settings(max_examples=5, deadline=None)
    ... @given(aomdd.testing.pseudo_trees(model))
    ... def test_count(tree):
    ...     assert aomdd.compile(model, pseudo_tree=tree).count() == 12
    >>> test_count()
    """
    order = draw(st.permutations(list(model.variables)))
    return (
        PseudoTree.chain(order)
        if draw(st.integers(0, 4)) == 4
        else PseudoTree.from_order(model, order)
    )


@st.composite
def evidence(draw: DrawFn, model: Model) -> dict[str, Any]:
    """Return a Hypothesis strategy for hard evidence on some of a model's variables.

    Parameters
    ----------
    model : Model
        The model whose variables are observed.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        A strategy that draws a dict from names to states or to nonempty sets of states. The
        evidence may be impossible in the model.

    Examples
    --------
    >>> import aomdd.testing
    >>> from hypothesis import given, settings
    >>> model = aomdd.Model({"x": 3, "y": 3}, [aomdd.Factor.all_different(["x", "y"])])
    >>> diagram, reference = aomdd.compile(model), aomdd.testing.BruteForce(model)
    >>> @settings(max_examples=5, deadline=None)
    ... @given(aomdd.testing.evidence(model))
    ... def test_count(evidence):
    ...     assert diagram.count(evidence) == reference.count(evidence)
    >>> test_count()
    """
    found = {}
    for name, states in model.variables.items():
        if draw(st.integers(0, 3)) == 3:
            state = st.sampled_from(states)
            found[name] = draw(state | st.sets(state, min_size=1))
    return found


@st.composite
def rewrites(draw: DrawFn, model: Model, values: SearchStrategy[Any] | None = None) -> Model:
    """Return a Hypothesis strategy for other models that have the same function.

    Factors are shuffled, split and merged. If the semiring has a full division, weights are also
    moved from one factor to another. Every pseudo tree of the original model fits the results.

    Parameters
    ----------
    model : Model
        The model to rewrite.
    values : hypothesis.strategies.SearchStrategy, optional
        A strategy for the weights that are moved, as table entries. The default is as for `models`.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        A strategy that draws a `Model` with the same variables, semiring and cost bound.

    Examples
    --------
    >>> import aomdd.testing
    >>> from hypothesis import given, settings
    >>> cost = aomdd.Factor(["x", "y"], [[3, 5], [2, 7]])
    >>> model = aomdd.Model({"x": 2, "y": 2}, [cost], "min-sum")
    >>> @settings(max_examples=5, deadline=None)
    ... @given(aomdd.testing.rewrites(model))
    ... def test_optimum(rewritten):
    ...     assert aomdd.compile(rewritten).total() == 2
    >>> test_optimum()
    """
    semiring, variables = resolve("semiring", model.semiring), model.variables
    value_of = partial(entry_value, semiring)
    factors = rewritten(
        [ListedFactor.of(factor, variables, value_of) for factor in model.factors],
        variables,
        semiring,
        draw(st.integers(1, 5)),
        draw(st.randoms(use_true_random=False)),
        lambda: value_of(draw(entry_strategy(semiring, values))),
    )
    return Model(variables, factors, model.semiring, bound=model.bound)
