"""APPLY, and the other ways to make a diagram from diagrams."""

import itertools
import warnings

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import aomdd
from aomdd import Factor, Model, PseudoTree, testing
from aomdd.circuit.pseudo_tree import common_tree, restricted
from aomdd.testing import BruteForce
from aomdd.testing.reference import close
from aomdd.testing.strategies import entry_strategy
from helpers import (
    BUILT_IN,
    Bottleneck,
    assert_function,
    corpus_file,
    function_of,
    grid,
    on_any_tree,
)

every_semiring = pytest.mark.parametrize("semiring", [*BUILT_IN, Bottleneck()], ids=str)


def two_models(data, semiring):
    """Models over overlapping variables, and the model of their product."""
    whole = data.draw(testing.models(semiring, max_factors=7))
    sides = [data.draw(st.booleans()) for _ in whole.factors]
    parts = []
    for side in (False, True):
        factors = [factor for factor, own in zip(whole.factors, sides) if own == side]
        used = {name for factor in factors for name in factor.scope}
        variables = {
            n: s for n, s in whole.variables.items() if n in used or data.draw(st.booleans())
        }
        parts.append(Model(variables, factors, semiring))
    return *parts, Model({**parts[0].variables, **parts[1].variables}, whole.factors, semiring)


@every_semiring
@given(data=st.data())
def test_combine(semiring, data):
    first, second, whole = two_models(data, semiring)
    tree = data.draw(testing.pseudo_trees(whole))
    evidence = [data.draw(testing.evidence(model)) for model in (first, second)]
    a, b = (
        aomdd.compile(model, evidence=found, pseudo_tree=restricted(tree, model.variables))
        for model, found in zip((first, second), evidence)
    )
    f, g = function_of(first, evidence[0]), function_of(second, evidence[1])
    product = a * b
    assert_function(product, lambda at: a.semiring.multiply(f(at), g(at)))
    if product.is_canonical and not any(evidence):
        assert (
            product.node_count == aomdd.compile(whole, pseudo_tree=product.pseudo_tree).node_count
        )


def test_combine_stays_within_the_product_of_the_sizes():
    names = [f"x{i}" for i in range(60)]

    def residue(modulus):
        weights = [Factor([name], [1, modulus]) for name in names]
        steps = [
            Factor.predicate(pair, lambda a, b: a + b + modulus)
            for pair in itertools.pairwise(names)
        ]
        return aomdd.compile(
            Model(dict.fromkeys(names, 2), weights + steps), pseudo_tree=PseudoTree.chain(names)
        )

    a, b = residue(2), residue(3)
    assert (a * b).node_count == a.node_count == 119


@every_semiring
@given(data=st.data())
def test_combine_finds_a_tree_for_operands_on_any_trees(semiring, data):
    first, second, whole = two_models(data, semiring)
    evidence = data.draw(testing.evidence(second))
    product = on_any_tree(data, first) * on_any_tree(data, second, evidence)
    f, g = function_of(first), function_of(second, evidence)
    assert_function(product, lambda at: product.semiring.multiply(f(at), g(at)))
    if product.is_canonical and not evidence:
        direct = aomdd.compile(whole).restructure(product.pseudo_tree)
        assert (product.node_count, product.edge_count) == (direct.node_count, direct.edge_count)


def test_trees_in_opposite_orders_are_combined():
    model = Model({"a": 2, "b": 2}, [Factor(["a", "b"], [[1, 2], [3, 5]])])
    first, second = (aomdd.compile(model, pseudo_tree=PseudoTree.chain(o)) for o in ("ab", "ba"))
    assert first.combine(second).total() == pytest.approx(39)
    a, b = (aomdd.compile(Model({v: 2}, [Factor.clause({v: 1})], "boolean")) for v in "ab")
    assert ((a + b) * (b + a)).count() == 3


def test_a_variable_of_one_operand_stays_above_those_that_it_separates():
    leaves = [f"x{i}" for i in range(40)]
    star = Model(
        dict.fromkeys(["hub", *leaves], 2),
        [Factor(["hub", x], [[1, 2], [1, 3 + i]]) for i, x in enumerate(leaves)],
    )
    steps = [
        Factor(p, [[1, 2, 1], [2, 1, 1], [1, 1, 3]]) for p in itertools.pairwise("abcdefghijkl")
    ]
    steps += [Factor(pair, [[2, 1], [1, 3]]) for pair in itertools.pairwise(leaves)]
    path = Model({**dict.fromkeys("abcdefghijkl", 3), **dict.fromkeys(leaves, 2)}, steps * 2)
    ones = [*leaves[::-1], *"abcdefghijkl"]
    a = aomdd.compile(path, pseudo_tree=PseudoTree.chain(ones))
    b = aomdd.compile(star, pseudo_tree=PseudoTree.chain(star.variables))
    with aomdd.limits(max_memory=100 << 20):
        product = a * b
    both = Model({**path.variables, **star.variables}, [*path.factors, *star.factors])
    assert product.log10_total() == pytest.approx(aomdd.Solver(both).log10_total())
    assert product.node_count < 300


@pytest.mark.parametrize("semiring", ["rational", "sum-product", "min-sum", Bottleneck()], ids=str)
def test_a_product_skips_the_variables_that_no_operand_uses(semiring):
    names = [f"x{i}" for i in range(63)]
    tree = PseudoTree({name: names[(i - 1) // 2] if i else None for i, name in enumerate(names)})
    variables = {name: 2 + i % 2 for i, name in enumerate(names)}
    first = [Factor(["x2", "x30"], [[1, 2], [False, 3]]), Factor(["x40"], [2, 5])]
    second = [Factor(["x2", "x58"], [[1, 4], [2, 3]]), Factor(["x32"], [3, 1])]
    a, b, whole = (
        aomdd.compile(Model(variables, factors, semiring), pseudo_tree=tree)
        for factors in (first, second, first + second)
    )
    searched = []
    with aomdd.limits(progress=lambda stage, done, total: searched.append(total)):
        product = a * b
    assert max(searched) < 12
    assert close(product.total(), whole.total()) and product.count() == whole.count()
    assert (product.node_count, product.nbytes) == (whole.node_count, whole.nbytes)
    assert product.equivalent(whole)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["busybox.dimacs", "automotive01.dimacs.gz", "uclibc.dimacs"])
def test_two_versions_of_a_feature_model_are_combined(name):
    model = aomdd.read(corpus_file(f"cnf/{name}"))
    old = aomdd.compile(model)
    free = [name for name, states in old.options().possible.items() if len(states) > 1]
    clause = Factor.clause(dict.fromkeys(free[:: len(free) // 3], False))
    new = aomdd.compile(Model(model.variables, [*model.factors, clause], "boolean"), seed=1)
    assert common_tree(old.pseudo_tree, new.pseudo_tree) is None
    assert (old * new).count() == new.count() and (old * new).equivalent(new)


def test_equality_and_truth_of_diagrams_warn_and_stay_those_of_objects():
    a, b = (aomdd.compile(Model({"x": 2}, [Factor.clause({"x": 1})], "boolean")) for _ in "ab")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert a == a and a != 1 and a and len({a, b}) == 2
    with pytest.warns(aomdd.AomddWarning, match="equivalent"):
        assert a != b
    over_bound = Model({"x": 2}, [Factor(["x"], [5, 6])], "min-sum", bound=5)
    for zero in (a * ~a, aomdd.compile(over_bound)):
        with pytest.warns(aomdd.AomddWarning, match=r"count\(\)"):
            assert zero


@pytest.mark.parametrize(
    ("other", "message"),
    [(Model({"x": 3}), "has the states"), (Model({"x": 2}, [], "boolean"), "different semirings")],
)
def test_operands_that_do_not_match(other, message):
    with pytest.raises(aomdd.AomddError, match=message):
        aomdd.compile(Model({"x": 2})) * aomdd.compile(other)


def test_states_are_matched_by_name():
    a = aomdd.compile(Model({"x": ["p", "q"]}, [Factor(["x"], [2, 3])], "rational"))
    b = aomdd.compile(Model({"x": ["q", "p"]}, [Factor(["x"], [3, 2])], "rational"))
    assert a.equivalent(b) and a.fingerprint() == b.fingerprint()
    assert (a * b).value({"x": "q"}) == 9


@every_semiring
@given(data=st.data())
def test_sum(semiring, data):
    first, second, _ = two_models(data, semiring)
    evidence = data.draw(testing.evidence(first))
    a, b = on_any_tree(data, first, evidence), on_any_tree(data, second)
    f, g = function_of(first, evidence), function_of(second)
    assert_function(a + b, lambda at: a.semiring.add(f(at), g(at)))


@every_semiring
@given(data=st.data())
def test_negation(semiring, data):
    model = data.draw(testing.models(semiring))
    evidence = data.draw(testing.evidence(model))
    diagram, f = on_any_tree(data, model, evidence), function_of(model, evidence)
    assert_function(~diagram, lambda at: bool(f(at) == diagram.semiring.zero))


@every_semiring
@given(data=st.data())
def test_condition_is_like_compiling_with_evidence(semiring, data):
    model = data.draw(testing.models(semiring))
    evidence, diagram = data.draw(testing.evidence(model)), on_any_tree(data, model)
    for name in list(model.variables)[:1]:
        weights = entry_strategy(diagram.semiring, None)
        evidence.setdefault(name, {state: data.draw(weights) for state in model.variables[name]})
    conditioned = diagram.condition(evidence)
    assert_function(conditioned, function_of(model, evidence))
    compiled = aomdd.compile(model, evidence=evidence, pseudo_tree=diagram.pseudo_tree)
    assert conditioned.equivalent(compiled)
    assert not diagram.is_canonical or conditioned.node_count == compiled.node_count


@every_semiring
@given(data=st.data())
def test_sum_out(semiring, data):
    model = data.draw(testing.models(semiring))
    evidence = data.draw(testing.evidence(model))
    gone = [name for name in model.variables if data.draw(st.booleans())]
    summed, f = on_any_tree(data, model, evidence).sum_out(gone), function_of(model, evidence)
    assert list(summed.variables) == [name for name in model.variables if name not in gone]

    def expected(at):
        total = summed.semiring.zero
        for states in itertools.product(*(model.variables[name] for name in gone)):
            total = summed.semiring.add(total, f({**at, **dict(zip(gone, states))}))
        return total

    assert_function(summed, expected)


@pytest.mark.parametrize("semiring", BUILT_IN)
@given(data=st.data())
def test_restructure_gives_the_diagram_of_the_new_tree(semiring, data):
    model = data.draw(testing.models(semiring, max_variables=6))
    tree = data.draw(testing.pseudo_trees(model))
    moved, direct = (
        on_any_tree(data, model).restructure(tree),
        aomdd.compile(model, pseudo_tree=tree),
    )
    assert moved.pseudo_tree == tree
    assert (moved.node_count, moved.edge_count) == (direct.node_count, direct.edge_count)
    assert_function(moved, function_of(model))


@pytest.mark.slow
def test_a_sum_keeps_the_parts_that_both_operands_share():
    diagram = aomdd.compile(grid(6, 6))
    total = diagram + diagram.condition({"0,0": 1})
    assert total.node_count == diagram.node_count
    assert total.total() == pytest.approx(diagram.total({"0,0": {0: 1, 1: 2}}))


def test_restructure_a_grid():
    model = grid(4, 5)
    rows = aomdd.compile(model, pseudo_tree=PseudoTree.chain(model.variables))
    best = aomdd.compile(model)
    assert rows.restructure(best.pseudo_tree).node_count == best.node_count
    assert rows.equivalent(best) and best.equivalent(rows)


def test_restructure_refuses_a_tree_that_separates_dependent_variables():
    diagram = aomdd.compile(Model({"a": 2, "b": 2}, [Factor(["a", "b"], [[1, 2], [3, 5]])]))
    with pytest.raises(aomdd.AomddError, match=r"separates '[ab]' from '[ab]'"):
        diagram.restructure(PseudoTree({"a": None, "b": None}))


@every_semiring
@given(data=st.data())
def test_counterexamples(semiring, data):
    first = data.draw(testing.models(semiring))
    assume(first.factors)
    kept = data.draw(st.lists(st.sampled_from(range(len(first.factors))), max_size=1))
    factors = [factor for index, factor in enumerate(first.factors) if index not in kept]
    bounds = st.none() | st.integers(0, 12) if semiring == "min-sum" else st.none()
    first = Model(first.variables, first.factors, semiring, bound=data.draw(bounds))
    second = Model(first.variables, factors, semiring, bound=data.draw(bounds))
    evidence = data.draw(testing.evidence(first)) if data.draw(st.integers(0, 3)) == 3 else None
    f, g = function_of(first, evidence), function_of(second)
    witness = on_any_tree(data, first, evidence).counterexample(on_any_tree(data, second))
    if witness is None:
        assert all(close(f(at), g(at)) for at, _ in BruteForce(first).values())
    else:
        assert not close(f(witness), g(witness))
