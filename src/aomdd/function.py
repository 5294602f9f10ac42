"""The `Function` class: a function in a `Manager`, with its operators."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from numbers import Number
from typing import Any, NoReturn

from aomdd.algebra.transfer import circuit_of
from aomdd.apply import tasks
from aomdd.apply.memory import ONE
from aomdd.apply.roots import Root, RootTable
from aomdd.apply.store import NodeStore
from aomdd.arithmetic.truths import Truths
from aomdd.circuit.provenance import Provenance
from aomdd.diagram import Diagram
from aomdd.model.evidence import GivenEvidence
from aomdd.model.variables import State
from aomdd.support.budget import current
from aomdd.support.errors import AomddError, brief, counted, warn


class Function:
    """A function from the assignments to a manager's variables to the values of its semiring.

    Get one from a `Manager`. A function never changes. ``f * g`` and ``f + g`` are the semiring's
    product and sum, and Boolean functions also have ``&``, ``|``, ``^`` and ``~``. An operation
    raises `AomddError` if its result does not factorise along the manager's pseudo tree.

    ``f == g`` and `hash` go by the function. They take constant time if the semiring has `divide`;
    otherwise ``==`` compares the diagrams, as `Diagram.equivalent` does. A function has no truth
    value, so compare it with ``manager.zero``.

    Attributes
    ----------
    support : frozenset of str
        The variables on which the function depends.
    node_count : int
        The number of its meta-nodes.

    Examples
    --------
    >>> import aomdd
    >>> manager = aomdd.Manager({"x": 2, "y": 2})
    >>> x, y = manager.var("x"), manager.var("y")
    >>> ~(x & y) == ~x | ~y
    True
    """

    __slots__ = ("_root", "_table")

    def __init__(self, table: RootTable, root: Root) -> None:
        self._table, self._root = table, root

    # Operators

    def __mul__(self, other: Function) -> Function:
        return self._applied("multiplying functions", tasks.PRODUCT, other)

    def __add__(self, other: Function) -> Function:
        return self._applied("adding functions", tasks.SUM, other)

    def __and__(self, other: Function) -> Function:
        return self._connected("&", tasks.PRODUCT, other)

    def __or__(self, other: Function) -> Function:
        return self._connected("|", tasks.SUM, other)

    def __xor__(self, other: Function) -> Function:
        return self._connected("^", tasks.XOR, other)

    def _refuse(self, other: object) -> NoReturn:
        raise _not_a_function(other)

    __rmul__ = __radd__ = __rand__ = __ror__ = __rxor__ = _refuse

    def __invert__(self) -> Function:
        check_boolean(self._table, "~")
        return self._derived("negating", lambda store, f: store.apply(tasks.AND_NOT, ONE, f), False)

    def implies(self, other: Function) -> Function:
        """Return the Boolean function that is false only where this is true and the other is false.

        Parameters
        ----------
        other : Function
            A function of the same manager.

        Returns
        -------
        Function
            The implication. It equals ``manager.one`` if this function entails the other.

        Raises
        ------
        AomddError
            If the semiring is not Boolean.

        Examples
        --------
        >>> import aomdd
        >>> manager = aomdd.Manager({"x": 2, "y": 2})
        >>> x, y = manager.var("x"), manager.var("y")
        >>> (x & y).implies(x) == manager.one
        True
        """
        return self._connected("implies", tasks.IMPLIES, other)

    def _connected(self, operator: str, code: int, other: Function) -> Function:
        check_boolean(self._table, operator)
        return self._applied("combining functions", code, other)

    def _applied(self, activity: str, code: int, other: Function) -> Function:
        return computed(
            self._table, activity, lambda store, f, g: store.apply(code, f, g), (self, other), False
        )

    def _derived(
        self, activity: str, compute: Callable[[NodeStore, int], int], stepwise: bool = True
    ) -> Function:
        return computed(self._table, activity, compute, (self,), stepwise)

    # Removing and renaming variables

    def sum_out(self, names: str | Iterable[str]) -> Function:
        """Return the semiring sum over all states of some variables.

        The result no longer depends on these variables, but they stay variables of the manager. So
        its `total` adds it up once more for each of their states.

        Parameters
        ----------
        names : str or iterable of str
            The variables to eliminate.

        Returns
        -------
        Function
            The sum.

        Raises
        ------
        AomddError
            If a name is unknown or repeated.

        Examples
        --------
        >>> import aomdd
        >>> manager = aomdd.Manager({"x": 2}, "rational")
        >>> manager.factor(aomdd.Factor(["x"], [1, 3])).sum_out("x") == manager.constant(4)
        True
        """
        return self._eliminated(tasks.SUM_OUT, names)

    def exists(self, names: str | Iterable[str]) -> Function:
        """Return the Boolean function that is true where some states of these variables make it so.

        Parameters
        ----------
        names : str or iterable of str
            The variables to quantify.

        Returns
        -------
        Function
            A function that does not depend on them.

        Raises
        ------
        AomddError
            If the semiring is not Boolean, or a name is unknown or repeated.

        Examples
        --------
        >>> import aomdd
        >>> manager = aomdd.Manager({"x": 2, "y": 2})
        >>> x, y = manager.var("x"), manager.var("y")
        >>> (x & y).exists("y") == x
        True
        """
        check_boolean(self._table, "exists")
        return self._eliminated(tasks.SUM_OUT, names)

    def forall(self, names: str | Iterable[str]) -> Function:
        """Return the Boolean function that is true where all states of these variables make it so.

        Parameters
        ----------
        names : str or iterable of str
            The variables to quantify.

        Returns
        -------
        Function
            A function that does not depend on them.

        Raises
        ------
        AomddError
            If the semiring is not Boolean, or a name is unknown or repeated.

        Examples
        --------
        >>> import aomdd
        >>> manager = aomdd.Manager({"x": 2, "y": 2})
        >>> x, y = manager.var("x"), manager.var("y")
        >>> (x | y).forall("y") == x
        True
        """
        check_boolean(self._table, "forall")
        return self._eliminated(tasks.PRODUCT_OUT, names)

    def _eliminated(self, code: int, names: str | Iterable[str]) -> Function:
        chosen = self._table.store.layout.variables.indices(names)
        return self._derived(
            "eliminating variables",
            lambda store, f: store.eliminated(code, f, [store.layout.level_of[v] for v in chosen]),
        )

    def restrict(self, assignment: Mapping[str, State]) -> Function:
        """Return the cofactor: the function with these states in place of their variables.

        Unlike `Diagram.condition`, this does not make the function zero for the other states.

        Parameters
        ----------
        assignment : mapping
            One state for each of some variables.

        Returns
        -------
        Function
            A function that does not depend on those variables.

        Raises
        ------
        AomddError
            If a variable or state is unknown.

        Examples
        --------
        >>> import aomdd
        >>> manager = aomdd.Manager({"x": 2, "y": 2})
        >>> x, y = manager.var("x"), manager.var("y")
        >>> (x ^ y).restrict({"x": 1}) == ~y
        True
        """
        variables, states = self._table.store.layout.variables, {}
        for name, state in _items(assignment, "restrict", "states"):
            variable = variables.index(name)
            if isinstance(state, set | list | dict):
                raise AomddError(f"restrict needs one state for {name!r}, not {brief(state)}")
            states[variable] = variables.state_index(variable, state)
        return self._derived(
            "restricting a function",
            lambda store, f: store.fixed(f, {store.layout.level_of[v]: states[v] for v in states}),
        )

    def rename(self, names: Mapping[str, str]) -> Function:
        """Return the function with other variables in place of some, all replaced at the same time.

        Two variables can change places. If the function already depends on a new variable that is
        not renamed itself, that variable then stands in both places.

        Parameters
        ----------
        names : mapping
            For each variable to replace, the one that replaces it. Both must have the same states.

        Returns
        -------
        Function
            The renamed function. This is quickest if the variables keep their order.

        Raises
        ------
        AomddError
            If a name is unknown, or the two variables of a pair have different states.

        Examples
        --------
        >>> import aomdd
        >>> manager = aomdd.Manager({"x": 2, "y": 2})
        >>> x, y = manager.var("x"), manager.var("y")
        >>> (x & ~y).rename({"x": "y", "y": "x"}) == y & ~x
        True
        """
        variables, renamings = self._table.store.layout.variables, []
        for old_name, new_name in _items(names, "rename", "names"):
            old, new = variables.index(old_name), variables.index(new_name)
            places = {state: place for place, state in enumerate(variables.states[old])}
            if places.keys() != set(variables.states[new]):
                raise AomddError(
                    f"{old_name!r} cannot be renamed to {new_name!r}: it has the states "
                    f"{brief(variables.states[old])}, and not {brief(variables.states[new])}"
                )
            renamings.append((old, new, [places[state] for state in variables.states[new]]))

        def compute(store: NodeStore, edge: int) -> int:
            level_of = store.layout.level_of
            records = {level_of[old]: (level_of[new], *states) for old, new, states in renamings}
            return store.substituted(edge, records)

        return self._derived("renaming variables", compute)

    # Queries

    @property
    def support(self) -> frozenset[str]:
        """The variables on which the function depends. Without `divide`, there may be more."""
        table, root = self._table, self._root
        return frozenset(table.run("finding the support", lambda: table.store.support([root.edge])))

    @property
    def node_count(self) -> int:
        """The number of meta-nodes, without the terminals."""
        table, root = self._table, self._root
        return len(table.run("counting nodes", lambda: table.store.meta_node_levels([root.edge])))

    def to_diagram(self) -> Diagram:
        """Return the function as a diagram over all of the manager's variables, on its pseudo tree.

        If the semiring has `divide`, it is the diagram that `compile` gives on that tree. It stays
        as it is when the manager is reordered.

        Returns
        -------
        Diagram
            A diagram for all other queries, and for saving and drawing.

        Examples
        --------
        >>> import aomdd
        >>> manager = aomdd.Manager({"x": 2, "y": 2})
        >>> list((manager.var("x") & ~manager.var("y")).to_diagram().solutions())
        [{'x': 1, 'y': 0}]
        """
        return self._table.run("making a diagram", self._diagram)

    def _diagram(self) -> Diagram:
        root, store = self._root, self._table.store
        if root.derived is None:
            root.derived = Diagram(circuit_of(store, root.edge, current()), Provenance())
        diagram: Diagram = root.derived
        return diagram

    def total(self, evidence: GivenEvidence = None) -> Any:
        """Return the semiring sum over all assignments to all of the manager's variables.

        Parameters
        ----------
        evidence : mapping, optional
            For each of some variables, a state, a set of allowed states, or a weight for each
            state.

        Returns
        -------
        value
            The total, as `Diagram.total` gives it.

        Raises
        ------
        AomddError
            If the evidence names an unknown variable or state.

        Examples
        --------
        >>> import aomdd
        >>> manager = aomdd.Manager({"x": 2, "y": 2}, "rational")
        >>> f = manager.factor(aomdd.Factor(["x"], [1, 3]))
        >>> f.total(), f.total({"y": 0})
        (8, 4)
        """
        return self.to_diagram().total(evidence)

    def count(self, evidence: GivenEvidence = None) -> int:
        """Return the number of assignments to all of the manager's variables that are not zero.

        Parameters
        ----------
        evidence : mapping, optional
            For each of some variables, a state or a set of allowed states.

        Returns
        -------
        int
            The exact number of solutions.

        Raises
        ------
        AomddError
            If the evidence names an unknown variable or state.

        Examples
        --------
        >>> import aomdd
        >>> manager = aomdd.Manager({"x": 2, "y": 2, "z": 3})
        >>> (manager.var("x") | manager.var("y")).count()
        9
        """
        return self.to_diagram().count(evidence=evidence)

    # Python's protocols

    @property
    def _is_canonical(self) -> bool:
        return self._table.store.values.single.arithmetic.is_canonical

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Function):
            if isinstance(other, Number | Diagram):
                warn(f"a Function never equals {brief(other)}; compare it with another Function")
            return NotImplemented
        if other._table is not self._table:
            raise _from_another_manager()
        if self._root is other._root or self._is_canonical:
            return self._root is other._root
        return self.to_diagram().equivalent(other.to_diagram())

    def __hash__(self) -> int:
        # Without a canonical form, nothing cheap is the same for all equal functions.
        return hash((id(self._table), self._is_canonical and self._root.first_edge))

    def __bool__(self) -> NoReturn:
        raise TypeError(
            "a Function has no truth value; compare it with manager.zero or manager.one, "
            "and write &, | and ~ for and, or and not"
        )

    def __copy__(self) -> Function:
        return self

    def __deepcopy__(self, memo: object) -> Function:
        return self

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Function cannot leave its manager; pickle or save its to_diagram()")

    def __repr__(self) -> str:
        name = self._table.store.values.single.arithmetic.semiring.name
        size = counted(self.node_count, "meta-node")
        return f"<Function of {counted(len(self.support), 'variable')}, {name}: {size}>"


def computed(
    table: RootTable,
    activity: str,
    compute: Callable[..., int],
    operands: Iterable[object] = (),
    stepwise: bool = True,
) -> Function:
    """Return the function of the edge ``compute(store, *edges)``, as `RootTable.computed` does.

    Raise `AomddError` unless the operands are functions of this table.
    """
    roots = []
    for operand in operands:
        if not isinstance(operand, Function):
            raise _not_a_function(operand)
        if operand._table is not table:
            raise _from_another_manager()
        roots.append(operand._root)
    return Function(table, table.run(activity, table.computed, compute, roots, stepwise))


def check_boolean(table: RootTable, operator: str) -> None:
    """Raise `AomddError` unless the values of the table's semiring are truth values."""
    arithmetic = table.store.values.single.arithmetic
    if not isinstance(arithmetic, Truths):
        raise AomddError(
            f"{operator} needs Boolean functions, but the manager's semiring is "
            f"{arithmetic.semiring.name!r}; use *, + and sum_out, and var(name, state) for literals"
        )


def _not_a_function(given: object) -> AomddError:
    return AomddError(
        f"expected a Function, not {brief(given)}; make one with the manager's zero, one, "
        "constant, factor or from_diagram"
    )


def _from_another_manager() -> AomddError:
    return AomddError(
        "the functions belong to different managers; move one with "
        "manager.from_diagram(function.to_diagram())"
    )


def _items(given: object, method: str, values: str) -> Iterable[tuple[Any, Any]]:
    """Return the items of a method's argument, or raise `AomddError` if it is no mapping."""
    if not isinstance(given, Mapping):
        raise AomddError(f"{method} needs a mapping from names to {values}, not {brief(given)}")
    return given.items()
