"""The `Diagram` class, through which users query and transform a compiled model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import islice
from math import inf
from sys import maxsize
from typing import TYPE_CHECKING, Any

from aomdd.algebra import operations
from aomdd.algebra.restructure import restructure
from aomdd.arithmetic.fusing import Execution
from aomdd.circuit.provenance import Provenance, Statistics
from aomdd.circuit.pseudo_tree import PseudoTree, as_tree, check_fit, restricted
from aomdd.circuit.storage import Circuit
from aomdd.circuit.weighting import Weighting
from aomdd.extensions.registry import resolve
from aomdd.factorgraph.lowering import Purpose
from aomdd.model.evidence import Evidence, GivenEvidence
from aomdd.model.variables import Assignment, State, Variables
from aomdd.queries import configuration, ranking, sampling, totals
from aomdd.queries.auxiliary import AuxiliaryBackend, Origin
from aomdd.queries.backend import CircuitBackend, DiagramBackend
from aomdd.queries.results import Assignments, Best, Marginals, Options, Ranking
from aomdd.queries.shared import Queryable
from aomdd.queries.views import Views
from aomdd.semirings.base import Semiring, missing_member_error
from aomdd.support import pictures
from aomdd.support.budget import Budget, Limits, Progress, budgeted, current
from aomdd.support.errors import AomddError, brief, check_count, counted, warn
from aomdd.support.files import FilePath

if TYPE_CHECKING:
    import networkx

    from aomdd.batches.result import Batch


class Diagram(Queryable):
    """An AND/OR multi-valued decision diagram (Mateescu and Dechter 2007).

    Get one from `aomdd.compile` or `aomdd.load`. A diagram never changes, so threads can share it.
    Any method raises `BudgetError` if it goes over the limits that are in force.

    Attributes
    ----------
    variables : mapping
        The states of each variable, by its name.
    semiring : Semiring
        The semiring of the values.
    pseudo_tree : PseudoTree
        The tree along which the diagram branches.
    evidence : dict
        The states that are fixed in the diagram.
    bound : value or None
        The cost bound.
    node_count, edge_count, arc_count, nbytes : int
        Measures of its size.
    is_canonical : bool
        Whether every equivalent model on this pseudo tree gives the same diagram.
    error_bound : float
        How far lossy reduction rules may have changed it.
    execution : Execution
        How its queries run.
    statistics : Statistics or None
        What compiling took.

    Examples
    --------
    >>> import aomdd
    >>> diagram = aomdd.compile(aomdd.read("examples/boiler.bif"))
    >>> diagram.variables["gas"]
    ('on', 'off')
    """

    _backend: DiagramBackend

    def __init__(
        self, circuit: Circuit, provenance: Provenance, origin: Origin | None = None
    ) -> None:
        if provenance.auxiliary_count:
            self._backend = AuxiliaryBackend(circuit, provenance, origin)
        else:
            self._backend = CircuitBackend(circuit, provenance)

    def __reduce__(self) -> tuple[Any, ...]:
        return Diagram, self._backend.arguments()

    @property
    def _provenance(self) -> Provenance:
        return self._backend.provenance

    @property
    def _views(self) -> Views:
        """The views of `_circuit`."""
        return self._backend.entry_views()

    @property
    def _circuit(self) -> Circuit:
        """The function as a circuit without auxiliary variables, which may have to be compiled."""
        return self._backend.entry_views().circuit

    def __repr__(self) -> str:
        size = f"{counted(self.node_count, 'meta-node')} and {counted(self.edge_count, 'edge')}"
        variables = counted(len(self.variables), "variable")
        return f"<Diagram over {variables}, {self.semiring.name}: {size}>"

    # Description

    @property
    def pseudo_tree(self) -> PseudoTree:
        """The pseudo tree along which the diagram branches."""
        return self._backend.pseudo_tree()

    @property
    def evidence(self) -> Assignment:
        """The states that are fixed in the diagram. With any other state, the function is zero."""
        return self._backend.stored.layout.fixed_states()

    @property
    def bound(self) -> Any:
        """The cost bound, or None. An assignment whose value reaches it is forbidden."""
        return self._provenance.bound

    @property
    def node_count(self) -> int:
        """The number of nonterminal meta-nodes that the root reaches."""
        return self._backend.stored.node_count

    @property
    def edge_count(self) -> int:
        """The number of edges, as Mateescu and Dechter (2007) count them.

        An arc to a terminal is one edge, and an arc to m meta-nodes is m edges.
        """
        return self._backend.stored.edge_count

    @property
    def arc_count(self) -> int:
        """The number of arcs, of which each meta-node has one for each state."""
        return len(self._backend.stored.weights)

    @property
    def nbytes(self) -> int:
        """The size in bytes of the arrays that hold the diagram."""
        return self._backend.stored.nbytes

    @property
    def is_canonical(self) -> bool:
        """Whether every equivalent model on this pseudo tree gives this same diagram."""
        return self._backend.is_canonical()

    @property
    def error_bound(self) -> float:
        """The most that lossy rules changed the natural logarithm of any value (or any cost)."""
        return self._provenance.error_bound

    @property
    def execution(self) -> Execution:
        """How totals and marginals are computed at present, as a `path` and the `reason` for it."""
        return self._backend.stored.arithmetic.execution()

    @property
    def statistics(self) -> Statistics | None:
        """What compiling took, or None for a diagram that was loaded or made from others."""
        return self._provenance.statistics

    # Totals and probabilities

    def value(self, assignment: Mapping[str, State]) -> Any:
        """Return the function's value at one assignment to all variables.

        Parameters
        ----------
        assignment : mapping
            A state for each variable. Those that are fixed in the diagram may be left out.

        Returns
        -------
        value
            A value of the semiring, which is its zero if the cost bound forbids the assignment.

        Raises
        ------
        AomddError
            If a variable has no single state.

        Examples
        --------
        >>> import aomdd
        >>> less = aomdd.Factor.predicate(["x", "y"], lambda x, y: x < y)
        >>> diagram = aomdd.compile(aomdd.Model({"x": 3, "y": 3}, [less], "boolean"))
        >>> diagram.value({"x": 0, "y": 2})
        True
        """
        return self._backend.value(assignment)

    def derivatives(self, evidence: GivenEvidence = None) -> Marginals:
        """Return the derivative of the total by each state's weight in the evidence.

        This is the total with the finding on that variable replaced by that state (Darwiche 2003).

        Parameters
        ----------
        evidence : mapping, optional
            For each of some variables, a state, a set of allowed states, or a weight for each
            state.

        Returns
        -------
        Marginals
            The derivative for each state, by variable.

        Raises
        ------
        AomddError
            If the evidence names an unknown variable or state.

        Examples
        --------
        >>> import aomdd
        >>> diagram = aomdd.compile(aomdd.Model({"x": 2}, [aomdd.Factor(["x"], [1, 3])]))
        >>> round(diagram.derivatives({"x": 0})["x"][1], 6)
        3.0
        """
        return self._backend.answer("computing derivatives", "sums", evidence, totals.derivatives)

    def entropy(self, evidence: GivenEvidence = None, base: float | None = None) -> float:
        """Return the entropy of the joint posterior distribution.

        Parameters
        ----------
        evidence : mapping, optional
            For each of some variables, a state, a set of allowed states, or a weight for each
            state.
        base : float, optional
            The base of the logarithm. The default gives nats, and 2 gives bits.

        Returns
        -------
        float
            The entropy.

        Raises
        ------
        ImpossibleEvidenceError
            If no solution agrees with the evidence.
        AomddError
            If the values are not nonnegative weights, or the base is not above 1.

        Examples
        --------
        >>> import aomdd
        >>> diagram = aomdd.compile(aomdd.Model({"x": 2}, [aomdd.Factor(["x"], [1, 3])]))
        >>> round(diagram.entropy(base=2), 3)
        0.811
        """
        return self._backend.answer(
            "computing the entropy",
            "entries",
            evidence,
            lambda function: totals.entropy(function, base),
        )

    def information(
        self, target: str, evidence: GivenEvidence = None, base: float | None = None
    ) -> dict[str, float]:
        """Return each unobserved variable's mutual information with a target, given the evidence.

        Parameters
        ----------
        target : str
            The name of the target variable.
        evidence : mapping, optional
            For each of some variables, a state, a set of allowed states, or a weight for each
            state.
        base : float, optional
            The base of the logarithm. The default gives nats, and 2 gives bits.

        Returns
        -------
        dict
            The mutual information by variable, the largest first.

        Raises
        ------
        ImpossibleEvidenceError
            If no solution agrees with the evidence.
        AomddError
            If the values are not nonnegative weights, or the base is not above 1.

        Examples
        --------
        >>> import aomdd
        >>> diagram = aomdd.compile(aomdd.read("examples/boiler.bif"))
        >>> next(iter(diagram.information("gas")))
        'flame'
        """
        variables = self._backend.variables
        return self._backend.answer(
            "computing mutual information",
            "sums",
            evidence,
            lambda function: totals.information(function, variables.index(target), base),
        )

    def expected_cost(self, costs: Any, evidence: GivenEvidence = None) -> Any:
        """Return the posterior mean of a sum of costs.

        Parameters
        ----------
        costs : mapping, Factor, list of Factor or Model
            The costs, as ``{name: {state: cost}}``, or as factors whose entries are added up.
        evidence : mapping, optional
            For each of some variables, a state, a set of allowed states, or a weight for each
            state.

        Returns
        -------
        number
            The expected cost.

        Raises
        ------
        ImpossibleEvidenceError
            If no solution agrees with the evidence.
        AomddError
            If the values are not weights, or a cost is not a number.

        Examples
        --------
        >>> import aomdd
        >>> diagram = aomdd.compile(aomdd.Model({"x": 2}, [aomdd.Factor(["x"], [1, 3])]))
        >>> round(diagram.expected_cost({"x": {1: 100}}), 6)
        75.0
        """
        return self._backend.answer(
            "computing an expected cost",
            "sums",
            evidence,
            lambda function: totals.expected_cost(function, costs),
        )

    def sample(self, n: int, evidence: GivenEvidence = None, seed: Any = None) -> Assignments:
        """Return exact, independent samples from the posterior distribution.

        For a constraint network, the samples are uniform over the solutions.

        Parameters
        ----------
        n : int
            The number of samples.
        evidence : mapping, optional
            For each of some variables, a state, a set of allowed states, or a weight for each
            state.
        seed : int or numpy.random.Generator, optional
            Anything that `numpy.random.default_rng` takes.

        Returns
        -------
        Assignments
            The samples.

        Raises
        ------
        ImpossibleEvidenceError
            If no solution agrees with the evidence.
        AomddError
            If the values are not nonnegative weights.

        Examples
        --------
        >>> import aomdd
        >>> less = aomdd.Factor.predicate(["x", "y"], lambda x, y: x < y)
        >>> diagram = aomdd.compile(aomdd.Model({"x": 3, "y": 3}, [less], "boolean"))
        >>> list(diagram.sample(2, {"y": 1}, seed=0))
        [{'x': 0, 'y': 1}, {'x': 0, 'y': 1}]
        """
        return self._backend.answer(
            "sampling",
            "sums",
            evidence,
            lambda function: sampling.sample(function, n, seed),
            "fewer samples at a time",
        )

    def evaluate(self, semiring: str | Semiring, labels: Mapping[str, Any] | None = None) -> Any:
        """Return the sum over all solutions of the product of their states' labels.

        This is algebraic model counting (Kimmig, Van den Broeck and De Raedt 2017). It takes one
        pass over the diagram, in any semiring. The diagram's own weights play no part, except that
        an assignment whose value is zero is no solution.

        Parameters
        ----------
        semiring : str or Semiring
            The semiring of the labels and the result, or its registered name.
        labels : mapping, optional
            For each of some variables, a dict from states to labels, or a list with a label for
            each state. A label is written like a table entry, and is one if it is not listed.

        Returns
        -------
        value
            A value of that semiring.

        Raises
        ------
        AomddError
            If a variable or state is unknown, a label has no meaning in the semiring, or nonzero
            values of the diagram's own semiring may multiply to zero.

        Examples
        --------
        >>> import aomdd
        >>> less = aomdd.Factor.predicate(["x", "y"], lambda x, y: x < y)
        >>> diagram = aomdd.compile(aomdd.Model({"x": 3, "y": 3}, [less], "boolean"))
        >>> diagram.evaluate("min-sum", {"x": [5, 1, 0], "y": {2: 3}})
        4
        """
        from aomdd.queries.labelling import labelled_total

        chosen, given = resolve("semiring", semiring), {} if labels is None else labels
        return self._backend.answer(
            "evaluating labels",
            "count",
            None,
            lambda function: labelled_total(function.views, chosen, given, self._backend.variables),
        )

    # Best assignments

    def top(self, k: int, evidence: GivenEvidence = None) -> Ranking:
        """Return the k best solutions, best first. Each is computed when it is first needed.

        Ties are in the order of `solutions`.

        Parameters
        ----------
        k : int
            The largest number of solutions to return.
        evidence : mapping, optional
            For each of some variables, a state, a set of allowed states, or a weight for each
            state.

        Returns
        -------
        Ranking
            A sequence of `Best`, which is shorter than k if there are fewer solutions.

        Raises
        ------
        AomddError
            If the values cannot be ranked, for example because some weights are negative.

        Examples
        --------
        >>> import aomdd
        >>> diagram = aomdd.compile(aomdd.Model({"x": 2}, [aomdd.Factor(["x"], [1, 3])]))
        >>> [best.assignment for best in diagram.top(5)]
        [{'x': 1}, {'x': 0}]
        """
        return Ranking(islice(ranked(self._backend, evidence), min(check_count(k, "k"), maxsize)))

    def max_marginals(self, evidence: GivenEvidence = None) -> Marginals:
        """Return, for each state, the value of the best assignment that has it.

        For costs, this is the cost of the state's cheapest completion.

        Parameters
        ----------
        evidence : mapping, optional
            For each of some variables, a state, a set of allowed states, or a weight for each
            state.

        Returns
        -------
        Marginals
            The max-marginal of each state, by variable.

        Raises
        ------
        ImpossibleEvidenceError
            If no solution agrees with the evidence.

        Examples
        --------
        >>> import aomdd
        >>> diagram = aomdd.compile(aomdd.read("examples/boiler.bif"))
        >>> round(diagram.max_marginals()["gas"]["off"], 4)
        0.0079
        """
        return self._backend.answer(
            "computing max-marginals", "entries", evidence, configuration.max_marginals
        )

    # Solutions

    def counts(self, evidence: GivenEvidence = None) -> Marginals:
        """Return, for each state, the exact number of solutions that have it.

        Parameters
        ----------
        evidence : mapping, optional
            For each of some variables, a state, a set of allowed states, or a weight for each
            state.

        Returns
        -------
        Marginals
            The count for each state, by variable.

        Raises
        ------
        AomddError
            If the evidence names an unknown variable or state.

        Examples
        --------
        >>> import aomdd
        >>> less = aomdd.Factor.predicate(["x", "y"], lambda x, y: x < y)
        >>> diagram = aomdd.compile(aomdd.Model({"x": 3, "y": 3}, [less], "boolean"))
        >>> diagram.counts()["x"]
        {0: 2, 1: 1, 2: 0}
        """
        return self._backend.answer("counting by state", "count", evidence, configuration.counts)

    def solutions(self, evidence: GivenEvidence = None) -> Iterator[Assignment]:
        """Return a lazy iterator over the solutions.

        They are sorted by state, variable by variable, depth first along the pseudo tree with
        siblings in the order of `variables`. If the cost bound forbids some, they come best first.

        Parameters
        ----------
        evidence : mapping, optional
            For each of some variables, a state, a set of allowed states, or a weight for each
            state.

        Returns
        -------
        iterator of dict
            The assignments whose value is not zero.

        Raises
        ------
        AomddError
            If the evidence names an unknown variable or state.

        Examples
        --------
        >>> import aomdd
        >>> less = aomdd.Factor.predicate(["x", "y"], lambda x, y: x < y)
        >>> diagram = aomdd.compile(aomdd.Model({"x": 3, "y": 3}, [less], "boolean"))
        >>> list(diagram.solutions({"y": 2}))
        [{'x': 0, 'y': 2}, {'x': 1, 'y': 2}]
        """
        return self._backend.answer("listing solutions", "count", evidence, configuration.solutions)

    def options(self, evidence: GivenEvidence = None) -> Options:
        """Return the states that are still possible, and the forced and the dead ones.

        Parameters
        ----------
        evidence : mapping, optional
            For each of some variables, a state, a set of allowed states, or a weight for each
            state.

        Returns
        -------
        Options
            What the evidence leaves open.

        Raises
        ------
        ImpossibleEvidenceError
            If no solution agrees with the evidence.

        Examples
        --------
        >>> import aomdd
        >>> less = aomdd.Factor.predicate(["x", "y"], lambda x, y: x < y)
        >>> diagram = aomdd.compile(aomdd.Model({"x": 3, "y": 3}, [less], "boolean"))
        >>> diagram.options({"x": 1}).forced
        {'y': 2}
        """
        return self._backend.answer("finding the options", "count", evidence, configuration.options)

    def conflict(self, evidence: Mapping[str, Any]) -> dict[str, Any] | None:
        """Return a minimal part of the *evidence* that is impossible.

        This answers "which of my choices clash?". `Solver.conflict` answers a different question,
        "which of the model's *factors* clash?", and returns factors.

        Parameters
        ----------
        evidence : mapping
            The findings to examine.

        Returns
        -------
        dict or None
            Findings that are impossible together, but possible without any one of them. It is None
            if the evidence is possible, and empty if there is no solution even without evidence.

        Raises
        ------
        AomddError
            If the evidence names an unknown variable or state.

        Examples
        --------
        >>> import aomdd
        >>> less = aomdd.Factor.predicate(["x", "y"], lambda x, y: x < y)
        >>> diagram = aomdd.compile(aomdd.Model({"x": 3, "y": 3}, [less], "boolean"))
        >>> diagram.conflict({"x": 2, "y": 1})
        {'x': 2}
        """
        # Parts of the evidence are tried, so the backend must not compile any of it in.
        is_soft = Evidence(self._backend.variables, evidence).weighted
        need: Purpose = "entries" if is_soft else "count"
        return self._backend.answer(
            "finding a conflict",
            need,
            None,
            lambda function: configuration.conflict(function.views, evidence),
        )

    def batch(
        self,
        rows: Any,
        ask: str | Iterable[str] = ("total", "marginals"),
        *,
        threads: int | None = None,
        client: Any = None,
        progress: Progress | None = None,
    ) -> Batch:
        """Answer queries for many rows of evidence at once.

        Parameters
        ----------
        rows : list of mappings, DataFrame or array
            The cases. An array holds state indices, with a column for each variable. None, NaN and
            -1 mean that a variable is unobserved.
        ask : str or iterable of str
            Any of "total", "marginals" and "best". The default is the first two.
        threads : int, optional
            The number of threads. The default is to use all cores.
        client : distributed.Client, optional
            A Dask client whose workers do the work.
        progress : callable, optional
            A function that is called with a stage's name, how much of it is done, and how much
            there is.

        Returns
        -------
        Batch
            The answers. A row that cannot be answered is listed in its `errors`.

        Raises
        ------
        AomddError
            If a query is unknown, or the rows are not a table of cases.

        Examples
        --------
        >>> import aomdd
        >>> diagram = aomdd.compile(aomdd.read("examples/boiler.bif"))
        >>> diagram.batch([{"tap": "cold"}, {}], "total").total.round(4).tolist()
        [0.0635, 1.0]
        """
        from aomdd.batches import evaluate

        with Budget("answering rows", "fewer rows at a time", progress=progress):
            questions = evaluate.checked_queries(ask)
            views = views_of(self, for_sums="best" not in questions)
            return evaluate.answer(views, self._backend.variables, rows, questions, threads, client)

    # New diagrams

    @budgeted("combining diagrams", "compiling both on one pseudo tree")
    def combine(self, other: Diagram) -> Diagram:
        """Return the semiring product of two diagrams, by APPLY. ``diagram * other`` does the same.

        Parameters
        ----------
        other : Diagram
            A diagram in the same semiring.

        Returns
        -------
        Diagram
            The product, which keeps the tighter of the two cost bounds. If the two pseudo trees
            order some variables in opposite ways, one operand is first moved to the other's order.

        Raises
        ------
        AomddError
            If the diagrams' semirings or states differ.

        Examples
        --------
        >>> import aomdd
        >>> diagram = aomdd.compile(aomdd.Model({"x": 2}, [aomdd.Factor(["x"], [1, 3])]))
        >>> round(diagram.combine(diagram).total(), 6)
        10.0
        """
        circuit = operations.product(self._circuit, checked_diagram(other)._circuit, current())
        bounds = [d.bound for d in (self, other) if d.bound is not None]
        bound = circuit.arithmetic.tighter_bound(bounds[0], bounds[-1]) if bounds else None
        return Diagram(circuit, Provenance(bound, self.error_bound + other.error_bound))

    @budgeted("adding diagrams")
    def add(self, other: Diagram) -> Diagram:
        """Return the semiring sum of two diagrams. ``diagram + other`` does the same.

        Parameters
        ----------
        other : Diagram
            A diagram in the same semiring.

        Returns
        -------
        Diagram
            The sum, which may be on another pseudo tree.

        Raises
        ------
        AomddError
            If the diagrams' semirings or states differ, or their cost bounds differ in effect.

        Examples
        --------
        >>> import aomdd
        >>> diagram = aomdd.compile(aomdd.Model({"x": 2}, [aomdd.Factor(["x"], [1, 3])]))
        >>> round(diagram.add(diagram).total(), 6)
        8.0
        """
        bounds = {self._views.active_bound, checked_diagram(other)._views.active_bound}
        if len(bounds) > 1 and self.bound != other.bound:
            raise AomddError(f"the sum needs equal bounds, not {self.bound} and {other.bound}")
        circuit = operations.semiring_sum(self._circuit, other._circuit, current())
        bound = self.bound if self.bound == other.bound else None
        return Diagram(circuit, Provenance(bound, max(self.error_bound, other.error_bound)))

    @budgeted("negating")
    def negate(self) -> Diagram:
        """Return the Boolean diagram that is true where this one is zero, as ``~diagram`` does.

        Returns
        -------
        Diagram
            The negation, whose pseudo tree is a chain.

        Raises
        ------
        AomddError
            If nonzero values of the semiring may multiply to zero.

        Examples
        --------
        >>> import aomdd
        >>> less = aomdd.Factor.predicate(["x", "y"], lambda x, y: x < y)
        >>> diagram = aomdd.compile(aomdd.Model({"x": 3, "y": 3}, [less], "boolean"))
        >>> diagram.negate().count()
        6
        """
        from aomdd.algebra.boolean import negation

        return self._from_solutions("negation", negation)

    @budgeted("finding the minimal solutions", "minimize first, more evidence")
    def minimal_solutions(self) -> Diagram:
        """Return the Boolean diagram of the solutions whose set of true variables is minimal.

        No other solution has only some of such a solution's true variables. For a fault tree these
        are the minimal cut sets, and for a feature model the minimal configurations.

        Returns
        -------
        Diagram
            A diagram over the same variables, which may be on another pseudo tree.

        Raises
        ------
        AomddError
            If a variable's states are not false and true, or nonzero values of the semiring may
            multiply to zero.

        Examples
        --------
        >>> import aomdd
        >>> failure = aomdd.Factor.formula("a | b & c")
        >>> diagram = aomdd.compile(aomdd.Model(dict.fromkeys("abc", 2), [failure], "boolean"))
        >>> sorted([name for name in s if s[name]] for s in diagram.minimal_solutions().solutions())
        [['a'], ['b', 'c']]
        """
        from aomdd.algebra.boolean import minimal_solutions

        return self._from_solutions("finding minimal solutions", minimal_solutions)

    def _from_solutions(
        self, purpose: str, operation: Callable[[Weighting, Budget], Circuit]
    ) -> Diagram:
        """Return the Boolean diagram that an operation makes from this one's set of solutions."""
        views, _ = self._views.for_sums(self._views.evidence(None))
        if views.arithmetic.has_zero_divisors:
            raise missing_member_error(self.semiring, purpose, "divide or zero_divisors = False")
        # A finite error keeps every zero, unless it can move a total across the bound.
        keeps_zeros = not self.error_bound or (self.error_bound < inf and self.bound is None)
        provenance = Provenance(error_bound=0.0 if keeps_zeros else inf)
        return Diagram(operation(views.support, current()), provenance)

    __mul__, __add__, __invert__ = combine, add, negate

    @budgeted("conditioning")
    def condition(self, evidence: GivenEvidence) -> Diagram:
        """Return the reduced diagram with this evidence fixed in it, as if compiled with it.

        Parameters
        ----------
        evidence : mapping
            For each of some variables, a state, a set of allowed states, or a weight for each
            state.

        Returns
        -------
        Diagram
            A diagram over the same variables.

        Raises
        ------
        AomddError
            If the evidence names an unknown variable or state.

        Examples
        --------
        >>> import aomdd
        >>> less = aomdd.Factor.predicate(["x", "y"], lambda x, y: x < y)
        >>> diagram = aomdd.compile(aomdd.Model({"x": 3, "y": 3}, [less], "boolean"))
        >>> diagram.condition({"y": 2}).count()
        2
        """
        return Diagram(*self._backend.conditioned(evidence).arguments())

    @budgeted("summing out", "compiling with the variables that stay on top (on_top)")
    def sum_out(self, names: str | Iterable[str]) -> Diagram:
        """Return the diagram of the semiring sum over some variables.

        Parameters
        ----------
        names : str or iterable of str
            The variables to eliminate.

        Returns
        -------
        Diagram
            A diagram over the other variables, which may be on another pseudo tree.

        Raises
        ------
        AomddError
            If a name is unknown or repeated.

        Examples
        --------
        >>> import aomdd
        >>> less = aomdd.Factor.predicate(["x", "y"], lambda x, y: x < y)
        >>> diagram = aomdd.compile(aomdd.Model({"x": 3, "y": 3}, [less], "boolean"))
        >>> list(diagram.sum_out("y").solutions())
        [{'x': 0}, {'x': 1}]
        """
        variables = self._views.variables
        draft = operations.open_draft(self._circuit, current())
        draft.sum_out([variables.names[variable] for variable in variables.indices(names)])
        return self._derived(draft.finish())

    @budgeted("restructuring", "compiling the model on that tree")
    def restructure(self, pseudo_tree: PseudoTree) -> Diagram:
        """Return the same function on another pseudo tree.

        Parameters
        ----------
        pseudo_tree : PseudoTree
            A tree with all of the diagram's variables. Any further variables are ignored.

        Returns
        -------
        Diagram
            The diagram on that tree.

        Raises
        ------
        AomddError
            If the function does not factorise as the tree's branches require.

        Examples
        --------
        >>> import aomdd
        >>> less = aomdd.Factor.predicate(["x", "y"], lambda x, y: x < y)
        >>> diagram = aomdd.compile(aomdd.Model({"x": 3, "y": 3}, [less], "boolean"))
        >>> list(diagram.restructure(aomdd.PseudoTree.chain(["y", "x"])).pseudo_tree)
        ['y', 'x']
        """
        names = self._views.variables.names
        tree = restricted(as_tree(pseudo_tree), names)
        check_fit(tree, names, ())
        draft = operations.open_draft(self._circuit, current())
        if not self._provenance.fully_reduced:
            draft.merge_equal()
        restructure(draft, tree)
        return self._derived(draft.finish())

    @budgeted("minimizing", "giving minimize a max_time of its own")
    def minimize(self, max_time: float | None = None) -> Diagram:
        """Return the same function on a pseudo tree that gives it no more meta-nodes.

        Parts that are independent in the function are split, even if the model's graph joins them,
        and the variables are sifted (Rudell 1993). The result is a local minimum.

        Parameters
        ----------
        max_time : float, optional
            The seconds after which sifting stops, and the best tree so far is taken. By default it
            goes on until a pass over all variables saves under 1% of the meta-nodes.

        Returns
        -------
        Diagram
            The diagram on the new tree, which need not be a pseudo tree of the model.

        Raises
        ------
        AomddError
            If `max_time` is not a positive number.

        Examples
        --------
        >>> import aomdd
        >>> pairs = aomdd.Factor.formula("(a ^ A) & (b ^ B) & (c ^ C)")
        >>> model = aomdd.Model(dict.fromkeys("abcABC", 2), [pairs], "boolean")
        >>> diagram = aomdd.compile(model, pseudo_tree=aomdd.PseudoTree.chain("abcABC"))
        >>> diagram.node_count, diagram.minimize().node_count
        (21, 9)
        """
        from aomdd.algebra.sifting import minimized

        stored, provenance, *origin = self._backend.arguments()
        circuit = minimized(stored, Limits(None, max_time).deadline, current())
        fully_reduced = provenance.fully_reduced or circuit is not stored
        provenance = replace(provenance, fully_reduced=fully_reduced, statistics=None)
        return Diagram(circuit, provenance, *origin)

    @budgeted("mapping into another semiring")
    def map(
        self, semiring: str | Semiring, function: Callable[[Any], Any] | None = None
    ) -> Diagram:
        """Return the same function in another semiring, without compiling again.

        By default, weights keep their meaning, and to or from truth values only zeros carry over.

        Parameters
        ----------
        semiring : str or Semiring
            The new semiring, or its registered name.
        function : callable, optional
            Turns a nonzero value into a table entry of the new semiring. It must preserve products.

        Returns
        -------
        Diagram
            The diagram in the new semiring.

        Raises
        ------
        AomddError
            If the values cannot be carried over, or `function` is found not to preserve products.

        Examples
        --------
        >>> import aomdd
        >>> diagram = aomdd.compile(aomdd.Model({"x": 2}, [aomdd.Factor(["x"], [1, 3])]))
        >>> round(diagram.map("max-product").total(), 6)
        3.0
        """
        from aomdd.algebra.mapping import mapped, mapped_error

        views, _ = self._views.for_sums(self._views.evidence(None))
        circuit = mapped(views.circuit, resolve("semiring", semiring), function)
        error = mapped_error(views.circuit, circuit, function, self.error_bound)
        return Diagram(circuit, Provenance(None, error))

    def _derived(self, circuit: Circuit) -> Diagram:
        """Return a diagram of this circuit that has this one's cost bound and error bound."""
        return Diagram(circuit, Provenance(self.bound, self.error_bound))

    # Comparing

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Diagram):
            return NotImplemented
        if other is not self:
            warn(
                "== and != only tell whether two diagrams are the same object; "
                "use a.equivalent(b) to compare their functions, or `is` for the objects"
            )
        return other is self

    __hash__ = object.__hash__

    def __bool__(self) -> bool:
        is_zero = self._backend.stored.is_zero
        if is_zero or (self.bound is not None and self.total() == self.semiring.zero):
            warn(
                "a diagram is true even if its function is zero, as this one is; use "
                "diagram.count() > 0 to ask for a solution, or `is not None` for the object"
            )
        return True

    def equivalent(self, other: Diagram) -> bool:
        """Return True if two diagrams are the same function, whatever their pseudo trees.

        Parameters
        ----------
        other : Diagram
            A diagram in the same semiring.

        Returns
        -------
        bool
            Whether there is no `counterexample`.

        Raises
        ------
        AomddError
            If the diagrams cannot be compared.

        Examples
        --------
        >>> import aomdd
        >>> less = aomdd.Factor.predicate(["x", "y"], lambda x, y: x < y)
        >>> diagram = aomdd.compile(aomdd.Model({"x": 3, "y": 3}, [less], "boolean"))
        >>> diagram.equivalent(~~diagram)
        True
        """
        return self.counterexample(other) is None

    @budgeted("comparing diagrams", "compiling both on one pseudo tree")
    def counterexample(self, other: Diagram) -> Assignment | None:
        """Return an assignment at which two diagrams differ.

        Parameters
        ----------
        other : Diagram
            A diagram in the same semiring.

        Returns
        -------
        dict or None
            An assignment to the variables of both, or None if they are the same function.

        Raises
        ------
        AomddError
            If the diagrams cannot be compared.

        Examples
        --------
        >>> import aomdd
        >>> less = aomdd.Factor.predicate(["x", "y"], lambda x, y: x < y)
        >>> diagram = aomdd.compile(aomdd.Model({"x": 3, "y": 3}, [less], "boolean"))
        >>> diagram.counterexample(diagram.condition({"y": 2}))
        {'x': 0, 'y': 1}
        """
        from aomdd.algebra import compare

        bounds = self._views.active_bound, checked_diagram(other)._views.active_bound
        return compare.difference(self._circuit, other._circuit, bounds, current())

    @budgeted("making a fingerprint")
    def fingerprint(self) -> str:
        """Return a hash of the function and the pseudo tree, which is the same in every process.

        A cost bound that forbids some assignments is first written into the diagram, which can make
        it far larger.

        Returns
        -------
        str
            The hash.

        Raises
        ------
        AomddError
            If the semiring is not exact, or has no `divide`.

        Examples
        --------
        >>> import aomdd
        >>> less = aomdd.Factor.predicate(["x", "y"], lambda x, y: x < y)
        >>> diagram = aomdd.compile(aomdd.Model({"x": 3, "y": 3}, [less], "boolean"))
        >>> diagram.fingerprint() == (diagram * diagram).fingerprint()
        True
        """
        from aomdd.algebra.fingerprint import fingerprint

        return fingerprint(self._circuit, self._views.active_bound, current())

    # Output

    @budgeted("saving")
    def save(self, path: FilePath) -> None:
        """Write the diagram to a file for `aomdd.load`.

        Parameters
        ----------
        path : str or path-like
            The file. An existing one is replaced whole or not at all.

        Raises
        ------
        AomddError
            If the file cannot be written, or the semiring's values cannot be stored.

        Examples
        --------
        >>> import aomdd
        >>> less = aomdd.Factor.predicate(["x", "y"], lambda x, y: x < y)
        >>> diagram = aomdd.compile(aomdd.Model({"x": 3, "y": 3}, [less], "boolean"))
        >>> diagram.save("less.aomdd")
        >>> aomdd.load("less.aomdd").count()
        3
        """
        from aomdd.circuit import saved

        saved.save(self._backend.stored, self._provenance, path)

    @budgeted("writing NNF")
    def write_nnf(self, path: FilePath) -> None:
        """Write the set of solutions as a d-DNNF, in the format of c2d.

        Parameters
        ----------
        path : str or path-like
            The file to write.

        Raises
        ------
        AomddError
            If a variable does not have two states, or nonzero values may multiply to zero.

        Examples
        --------
        >>> import aomdd
        >>> diagram = aomdd.compile(aomdd.Model({"x": 2}, [aomdd.Factor(["x"], [1, 3])]))
        >>> diagram.write_nnf("one.nnf")
        """
        from aomdd.export import nnf

        nnf.write(self._views, path)

    @budgeted("making a graph")
    def to_networkx(self) -> networkx.DiGraph:
        """Return the AND/OR graph.

        Returns
        -------
        networkx.DiGraph
            A graph of the meta-nodes, their arcs as AND nodes, and the terminals 0 and 1.

        Examples
        --------
        >>> import networkx
        >>> import aomdd
        >>> less = aomdd.Factor.predicate(["x", "y"], lambda x, y: x < y)
        >>> diagram = aomdd.compile(aomdd.Model({"x": 3, "y": 3}, [less], "boolean"))
        >>> networkx.is_directed_acyclic_graph(diagram.to_networkx())
        True
        """
        from aomdd.export import graph

        return graph.to_networkx(self._backend.stored)

    @budgeted("drawing")
    def to_dot(self, *, terminals: bool = False, force: bool = False) -> str:
        """Return a picture of the diagram in the DOT language of Graphviz.

        Parameters
        ----------
        terminals : bool, default False
            Whether to draw the edges to the terminals 0 and 1.
        force : bool, default False
            Whether to draw every meta-node of a large diagram, and not just its size by variable.

        Returns
        -------
        str
            The text of the picture.

        Examples
        --------
        >>> import aomdd
        >>> less = aomdd.Factor.predicate(["x", "y"], lambda x, y: x < y)
        >>> diagram = aomdd.compile(aomdd.Model({"x": 3, "y": 3}, [less], "boolean"))
        >>> diagram.to_dot().startswith("digraph")
        True
        """
        from aomdd.export import dot

        return dot.diagram_dot(self._backend.stored, terminals, force)

    def draw(self, path: FilePath, *, terminals: bool = False, force: bool = False) -> None:
        """Write the picture of `to_dot` to a file.

        Parameters
        ----------
        path : str or path-like
            The file, whose name ends in .dot, .svg, .png or .pdf.
        terminals : bool, default False
            Whether to draw the edges to the terminals 0 and 1.
        force : bool, default False
            Whether to draw every meta-node of a large diagram, and not just its size by variable.

        Raises
        ------
        AomddError
            If the format is unknown, or needs Graphviz and that is not installed.

        Examples
        --------
        >>> import aomdd
        >>> less = aomdd.Factor.predicate(["x", "y"], lambda x, y: x < y)
        >>> diagram = aomdd.compile(aomdd.Model({"x": 3, "y": 3}, [less], "boolean"))
        >>> diagram.draw("less.dot")
        """
        from aomdd.export import dot

        pictures.write_picture(self.to_dot(terminals=terminals, force=force), path)
        if dot.is_too_large(self._backend.stored) and not force:
            warn(
                f"the diagram is too large to draw, with {self.arc_count:,} arcs and "
                f"{self.edge_count:,} edges, so the picture shows its size by variable; "
                "--force (force=True) draws it all the same"
            )

    def _repr_svg_(self) -> str | None:
        return pictures.notebook_svg(self.to_dot())


def checked_diagram(other: object) -> Diagram:
    """Return the argument, or raise `AomddError` if it is not a diagram."""
    if not isinstance(other, Diagram):
        raise AomddError(f"expected a Diagram, not {brief(other)}")
    return other


def ranked(backend: DiagramBackend, evidence: GivenEvidence) -> Iterator[Best]:
    """Return an iterator over all solutions, best first. Unlike `Diagram.top`, it keeps none."""
    return backend.answer(
        "ranking assignments",
        "entries",
        evidence,
        lambda function: ranking.ranked(function.views, function.evidence),
    )


def diagram_backend(diagram: Diagram) -> DiagramBackend:
    """Return a diagram's backend, for the packages that need more than the public methods."""
    return diagram._backend


def views_of(diagram: Diagram, for_sums: bool = False) -> Views:
    """Return the views of a diagram. Those `for_sums` may have auxiliary variables."""
    return diagram._backend.sum_views() if for_sums else diagram._backend.entry_views()


def variables_of(diagram: Diagram) -> Variables:
    """Return a diagram's variables, with their indices and slots."""
    return diagram._backend.variables
