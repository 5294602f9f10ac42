"""The `Manager` class, which builds functions from variables and factors by APPLY."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

from aomdd.algebra import building
from aomdd.algebra.draft import Draft
from aomdd.algebra.reordering import reordered
from aomdd.apply import tasks
from aomdd.apply.memory import ONE, ZERO
from aomdd.apply.roots import RootTable
from aomdd.apply.store import NodeStore
from aomdd.arithmetic.value_table import ValueTable
from aomdd.circuit.layout import Layout
from aomdd.circuit.pseudo_tree import PseudoTree, as_tree, check_fit
from aomdd.compiling import compile
from aomdd.diagram import Diagram, checked_diagram, views_of
from aomdd.extensions.registry import resolve
from aomdd.factorgraph.encode import encode_factors
from aomdd.function import Function, check_boolean, computed
from aomdd.model.evidence import allowed_states
from aomdd.model.factor import Factor, bind
from aomdd.model.global_factor_builders import truths_of
from aomdd.model.indexed_factors import Clause, Dense
from aomdd.model.model import Model
from aomdd.model.variables import State, Variables
from aomdd.semirings.base import Semiring
from aomdd.support.budget import Limits, current
from aomdd.support.errors import AomddError, BudgetError, brief, counted, warn

_TRUE: Any = type("_TrueState", (), {"__repr__": lambda _: "<true>"})()  # a state can be None


class Manager:
    """A shared table of meta-nodes, in which functions are built and combined by APPLY.

    All its functions have the same variables, semiring and pseudo tree. An operation costs only
    what it visits, and the nodes of functions that are no longer held are freed automatically.
    After any error or Ctrl-C, the manager and its functions are still valid. Threads can share a
    manager, but take turns in it.

    Parameters
    ----------
    variables : mapping
        The states of each variable, by name. An integer k stands for the states 0 to k - 1.
    semiring : str or Semiring, default "boolean"
        The semiring of the functions' values, or its registered name.
    pseudo_tree : PseudoTree, optional
        A tree of all the variables. By default it is the chain in their order, which fits every
        function. On a tree with branches, every result must factorise along them.

    Attributes
    ----------
    variables : mapping
        The tuple of states of each variable, by name.
    semiring : Semiring
        The semiring.
    pseudo_tree : PseudoTree
        The current tree, which `reorder` changes.
    zero, one : Function
        The constant functions of the semiring's zero and one.

    Raises
    ------
    AomddError
        If the variables are not valid, the semiring is unknown, or the tree has other variables.

    Examples
    --------
    >>> import aomdd
    >>> manager = aomdd.Manager({"rain": 2, "colour": ["red", "green", "blue"]})
    >>> (manager.var("rain") | manager.var("colour", "red")).count()
    4
    """

    def __init__(
        self,
        variables: Mapping[str, int | Iterable[State]],
        semiring: str | Semiring = "boolean",
        pseudo_tree: PseudoTree | None = None,
    ) -> None:
        self._variables = variables if isinstance(variables, Variables) else Variables(variables)
        self._semiring: Semiring = resolve("semiring", semiring)
        names = self._variables.names
        tree = PseudoTree.chain(names) if pseudo_tree is None else as_tree(pseudo_tree)
        check_fit(tree, names, ())
        layout = Layout(self._variables, tree, {})
        self._table = RootTable(NodeStore(layout, ValueTable(self._semiring)))
        self._true_literals: dict[int, Function] = {}

    @property
    def variables(self) -> Mapping[str, tuple[State, ...]]:
        """A mapping from each variable's name to its tuple of states, in the order given."""
        return self._variables

    @property
    def semiring(self) -> Semiring:
        """The semiring of the functions' values."""
        return self._semiring

    @property
    def pseudo_tree(self) -> PseudoTree:
        """The pseudo tree on which all functions are stored at present."""
        return self._table.store.layout.tree

    @property
    def zero(self) -> Function:
        """The function that is the semiring's zero everywhere."""
        return computed(self._table, "making a constant", lambda store: ZERO)

    @property
    def one(self) -> Function:
        """The function that is the semiring's one everywhere."""
        return computed(self._table, "making a constant", lambda store: ONE)

    def var(self, name: str, state: State = _TRUE) -> Function:
        """Return the function that is one where a variable has a state, and zero elsewhere.

        Parameters
        ----------
        name : str
            The variable.
        state : state or set of states, optional
            By default it is the true state of a variable whose states are truth values, such as 0
            and 1, or "no" and "yes".

        Returns
        -------
        Function
            The indicator function.

        Raises
        ------
        AomddError
            If the variable or state is unknown, or the variable has no true state.

        Examples
        --------
        >>> import aomdd
        >>> manager = aomdd.Manager({"x": 2, "colour": ["red", "green", "blue"]})
        >>> manager.var("x") == manager.var("x", 1)
        True
        >>> manager.var("colour", {"red", "green"}) == ~manager.var("colour", "blue")
        True
        """
        variable = self._variables.index(name)
        if state is not _TRUE:
            return self._literal(variable, allowed_states(self._variables, variable, state))
        if variable not in self._true_literals:
            truths = truths_of(self._variables, name, f"; write var({name!r}, STATE)")
            states = {index for index, truth in enumerate(truths) if truth}
            self._true_literals[variable] = self._literal(variable, states)
        return self._true_literals[variable]

    def _literal(self, variable: int, states: set[int]) -> Function:
        return computed(
            self._table,
            "making a literal",
            lambda store: building.literal_edge(store, variable, states),
        )

    def constant(self, value: Any) -> Function:
        """Return the function that has one value everywhere.

        Parameters
        ----------
        value : object
            The value, written like an entry of a factor's table.

        Returns
        -------
        Function
            The constant function.

        Raises
        ------
        AomddError
            If the entry has no meaning in the semiring.

        Examples
        --------
        >>> import aomdd
        >>> manager = aomdd.Manager({"x": 2}, "min-sum")
        >>> manager.constant(2) * manager.constant(3) == manager.constant(5)
        True
        """
        try:
            return self.factor(Factor.predicate([], lambda: value))
        except BudgetError:
            raise
        except AomddError as error:
            reason = error.__cause__ or error
            message = f"{brief(value)} is no {self._semiring.name} value: {reason}"
            raise AomddError(message) from error.__cause__

    def factor(self, factor: Factor) -> Function:
        """Return the function of a factor of any kind, whose entries mean what they do in a model.

        Parameters
        ----------
        factor : Factor
            A factor over some of the manager's variables.

        Returns
        -------
        Function
            Its function.

        Raises
        ------
        AomddError
            If the factor does not fit the variables, the semiring or the pseudo tree.

        Examples
        --------
        >>> import aomdd
        >>> manager = aomdd.Manager({"x": 2, "y": 2})
        >>> manager.factor(aomdd.Factor.formula("x & ~y")) == manager.var("x") & ~manager.var("y")
        True
        """
        if not isinstance(factor, Factor):
            raise AomddError(f"expected a Factor, not {brief(factor)}")
        return computed(self._table, "loading a factor", lambda store: self._edge_of(store, factor))

    def _edge_of(self, store: NodeStore, factor: Factor) -> int:
        """Return a factor's edge. The compiler expands the kinds that are no table or clause."""
        variables, semiring = self._variables, self._semiring
        indexed = bind(factor, variables)
        if isinstance(indexed, Dense | Clause):
            arithmetic, (encoded,) = encode_factors([indexed], variables.names, semiring, semiring)
            if isinstance(encoded, Dense):
                return building.table_edge(store, arithmetic, encoded)
            assert isinstance(encoded, Clause)
            return building.clause_edge(store, arithmetic, encoded)
        scope = [
            variables.names[v] for v in sorted(indexed.scope, key=store.layout.level_of.__getitem__)
        ]
        model = Model({name: variables[name] for name in scope}, [factor], semiring)
        diagram = compile(model, pseudo_tree=PseudoTree.chain(scope))
        return building.draft_edge(store, Draft.of(views_of(diagram).own, current()))

    def from_diagram(self, diagram: Diagram) -> Function:
        """Return the function of a diagram, which may be on any pseudo tree.

        Evidence that is fixed in the diagram, and its cost bound, become zeros of the function.

        Parameters
        ----------
        diagram : Diagram
            A diagram in the manager's semiring, over some of its variables. Variables and states
            are matched by name.

        Returns
        -------
        Function
            Its function.

        Raises
        ------
        AomddError
            If the diagram does not fit the variables, the semiring or the pseudo tree.

        Examples
        --------
        >>> import aomdd
        >>> diagram = aomdd.compile(aomdd.read("examples/boiler.bif"))
        >>> manager = aomdd.Manager(diagram.variables, "sum-product")
        >>> round((manager.from_diagram(diagram) * manager.var("gas", "off")).total(), 6)
        0.01
        """
        if checked_diagram(diagram).semiring.name != self._semiring.name:
            raise AomddError(
                f"the diagram is in the semiring {diagram.semiring.name!r}, and the manager in "
                f"{self._semiring.name!r}; see Diagram.map"
            )
        if diagram.error_bound:
            warn(
                f"the diagram is lossy, with the error bound {diagram.error_bound:.3g}, "
                "which a manager's functions do not keep"
            )

        def compute(store: NodeStore) -> int:
            views = views_of(diagram)
            unbounded, _ = views.for_sums(views.evidence(None))
            return building.draft_edge(store, Draft.of(unbounded.own, current()))

        return computed(self._table, "loading a diagram", compute)

    def ite(self, condition: Function, then: Function, otherwise: Function) -> Function:
        """Return the Boolean function "if `condition` then `then`, else `otherwise`".

        Parameters
        ----------
        condition, then, otherwise : Function
            Functions of this manager.

        Returns
        -------
        Function
            The function that equals `then` where the condition is true, and `otherwise` elsewhere.

        Raises
        ------
        AomddError
            If the semiring is not Boolean.

        Examples
        --------
        >>> import aomdd
        >>> manager = aomdd.Manager({"x": 2, "y": 2})
        >>> x, y = manager.var("x"), manager.var("y")
        >>> manager.ite(x, ~y, y) == x ^ y
        True
        """
        check_boolean(self._table, "ite")

        def compute(store: NodeStore, f: int, g: int, h: int) -> int:
            cases = store.apply(tasks.PRODUCT, f, g), store.apply(tasks.AND_NOT, h, f)
            return store.apply(tasks.SUM, *cases)

        return computed(self._table, "combining functions", compute, (condition, then, otherwise))

    def reorder(self, max_time: float | None = None) -> None:
        """Sift the variables, so that the functions that are still held need fewer nodes in all.

        Every function stays valid. The pseudo tree keeps its shape, so a chain stays a chain, and a
        variable moves only between the forks above and below it.

        Parameters
        ----------
        max_time : float, optional
            The seconds after which sifting stops, and the best order so far is taken.

        Examples
        --------
        >>> import aomdd
        >>> manager = aomdd.Manager(dict.fromkeys(["a", "b", "c", "A", "B", "C"], 2))
        >>> f = manager.factor(aomdd.Factor.formula("a & A | b & B | c & C"))
        >>> f.node_count
        14
        >>> manager.reorder()
        >>> f.node_count
        6
        """
        deadline, advice = Limits(None, max_time).deadline, "giving reorder a max_time of its own"
        self._table.run("reordering", self._reorder, deadline, advice=advice)

    def _reorder(self, deadline: float) -> None:
        table = self._table
        roots = table.live()
        if found := reordered(table.store, [root.edge for root in roots], deadline, current()):
            table.move(found[0], roots, found[1])
        table.collect()

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Manager cannot be copied; pickle or save its functions' to_diagram()")

    def __repr__(self) -> str:
        return f"<Manager of {counted(len(self._variables), 'variable')}, {self._semiring.name}>"
