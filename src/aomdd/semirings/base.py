"""The interface that a semiring implements, and helpers that read its optional members."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from aomdd.semirings import codec
from aomdd.support.errors import AomddError


class Semiring(ABC):
    """A commutative semiring, which gives a model's entries their meaning.

    A subclass must define `name`, `zero`, `one`, `add` and `multiply`. Each other member is
    optional, and makes more queries possible or makes them faster. Values must be hashable and
    compare with ``==``. Both operations must be commutative, because factors are combined in any
    order. `aomdd.testing.check_semiring` tests a subclass.

    Attributes
    ----------
    name : str
        The name by which ``semiring=`` selects it once it is registered.
    zero : object
        The identity of `add`. An assignment with this value is impossible.
    one : object
        The identity of `multiply`.
    dtype : dtype, tuple of dtypes or None
        The NumPy type of the values, which lets aomdd keep them in arrays. None by default.
    tolerance : float
        The relative distance within which floats count as equal. 1e-12 by default.
    zero_divisors : bool
        Whether two nonzero values can have the product zero. True by default.
    homomorphism_from : pair of callables or None
        The sum and product of entries that `convert` preserves. None by default.

    Examples
    --------
    >>> import aomdd
    >>> class Mod7(aomdd.Semiring):
    ...     name, zero, one = "mod7", 0, 1
    ...     def add(self, a, b): return (a + b) % 7
    ...     def multiply(self, a, b): return a * b % 7
    ...     def divide(self, a, b): return a * pow(b, -1, 7) % 7
    >>> model = aomdd.Model({"x": 2}, [aomdd.Factor(["x"], [4, 5])], Mod7())
    >>> aomdd.compile(model).total()
    2
    """

    name: str
    zero: Any
    one: Any

    dtype: Any = None
    """A NumPy dtype, which declares that values are numbers of this type.

    A tuple of dtypes declares that values are tuples of such numbers. Either way, values are kept
    in arrays, and `add` and `multiply` are compiled once there is enough work to justify it. The
    operations keep the meaning that they have for Python's numbers, and a value that does not fit
    the dtype is an error.
    """

    tolerance: float = 1e-12
    """The relative distance within which floats count as equal, also inside tuples."""

    zero_divisors: bool = True
    """Whether two nonzero values can have the product zero. It is ignored if `divide` is defined.

    Setting it to False lets `count` and related queries run in time linear in the diagram's size.
    """

    homomorphism_from: tuple[Callable[..., Any], Callable[..., Any]] | None = None
    """A promise that `convert` maps this sum and product of entries to `add` and `multiply`.

    It is ``(operator.add, operator.mul)`` for nonnegative weights, and ``(min, operator.add)`` or
    ``(max, operator.add)`` for costs or scores. Noisy gates and automata over many variables can
    then be split into small tables. A subclass that overrides `convert`, `add` or `multiply` has to
    repeat the promise.
    """

    @abstractmethod
    def add(self, a: Any, b: Any) -> Any:
        """Return the sum of two values. The sum eliminates variables.

        Parameters
        ----------
        a, b : object
            Values of the semiring.

        Returns
        -------
        object
            Their sum, which must be commutative and associative, with the identity `zero`.

        Examples
        --------
        >>> import aomdd
        >>> aomdd.get_semiring("min-sum").add(2, 3)
        2
        """

    @abstractmethod
    def multiply(self, a: Any, b: Any) -> Any:
        """Return the product of two values. The product combines factors.

        Parameters
        ----------
        a, b : object
            Values of the semiring.

        Returns
        -------
        object
            Their product, which must be commutative and associative, with the identity `one`. It
            must distribute over `add`, and be `zero` if an operand is.

        Examples
        --------
        >>> import aomdd
        >>> aomdd.get_semiring("min-sum").multiply(2, 3)
        5
        """

    def divide(self, a: Any, b: Any) -> Any:
        """Return the quotient of two values. This member is optional.

        With it, the weights of each node are normalised, and diagrams are canonical.

        Parameters
        ----------
        a : object
            The dividend.
        b : object
            The divisor. It can be any value but `zero`, unless `common_factor` or `normalizer`
            chooses the divisors.

        Returns
        -------
        object
            The value whose product with `b` is `a`.

        Examples
        --------
        >>> import aomdd
        >>> aomdd.get_semiring("min-sum").divide(5, 3)
        2
        """
        raise NotImplementedError

    def common_factor(self, a: Any, b: Any) -> Any:
        """Return a value that divides both arguments. This member is optional.

        Define it if `divide` works only for such factors, as for integers. A node's weights are
        then divided by their common factor, and not by their sum.

        Parameters
        ----------
        a, b : object
            Values of the semiring.

        Returns
        -------
        object
            Their greatest common divisor, or what corresponds to it.

        Examples
        --------
        >>> import math, aomdd
        >>> class Integers(aomdd.Semiring):
        ...     name, zero, one = "integers", 0, 1
        ...     def add(self, a, b): return a + b
        ...     def multiply(self, a, b): return a * b
        ...     def divide(self, a, b): return a // b
        ...     def common_factor(self, a, b): return math.gcd(a, b)
        >>> model = aomdd.Model({"x": 2}, [aomdd.Factor(["x"], [4, 6])], Integers())
        >>> aomdd.compile(model).is_canonical
        True
        """
        raise NotImplementedError

    def to_real(self, value: Any) -> Any:
        """Return a value as a real weight. This member is optional.

        With it, queries can give probabilities, samples and a best assignment.

        Parameters
        ----------
        value : object
            A value of the semiring.

        Returns
        -------
        real number
            Its weight. The weight of a product must be the ordinary product of the weights.

        Examples
        --------
        >>> import aomdd
        >>> aomdd.get_semiring("boolean").to_real(True)
        1
        """
        raise NotImplementedError

    def to_log(self, value: Any) -> Any:
        """Return the natural logarithm of a value's real weight. This member is optional.

        It can stand in for `to_real`, and also works for weights beyond the range of floats.

        Parameters
        ----------
        value : object
            A value of the semiring.

        Returns
        -------
        float
            The logarithm of its weight.

        Examples
        --------
        >>> import aomdd, numpy as np
        >>> class Log(aomdd.Semiring):
        ...     name, zero, one = "log-weights", -np.inf, 0.0
        ...     def add(self, a, b): return float(np.logaddexp(a, b))
        ...     def multiply(self, a, b): return a + b
        ...     def to_log(self, value): return value
        >>> model = aomdd.Model({"x": 2}, [aomdd.Factor(["x"], [-5000.0, -5000.0])], Log())
        >>> round(aomdd.compile(model).log10_total(), 1)
        -2171.2
        """
        raise NotImplementedError

    def normalizer(self, weights: Sequence[Any]) -> Any:
        """Return the value by which a node's weights are divided. This member is optional.

        It needs `divide`. Without it, the divisor is the sum of the weights, unless that could
        cancel.

        Parameters
        ----------
        weights : sequence
            The node's weight for each state. They are not all zero. With a `dtype` of single
            floats, each item is an array with an element for each of many nodes.

        Returns
        -------
        object
            A nonzero value. Multiplying all weights by c must multiply it by c.

        Examples
        --------
        >>> import aomdd
        >>> from fractions import Fraction
        >>> class Fractions(aomdd.Semiring):
        ...     name, zero, one = "fractions", Fraction(0), Fraction(1)
        ...     def add(self, a, b): return a + b
        ...     def multiply(self, a, b): return a * b
        ...     def divide(self, a, b): return a / b
        ...     def normalizer(self, weights): return next(w for w in weights if w != 0)
        >>> Fractions().normalizer([Fraction(0), Fraction(2), Fraction(3)])
        Fraction(2, 1)
        """
        raise NotImplementedError

    def coordinates(self, value: Any) -> Sequence[float]:
        """Return the floats by which a value is compared with others. This member is optional.

        Two values count as equal if all their coordinates agree within `tolerance`, which is
        absolute up to a magnitude of 1 and relative beyond. Define it for values that hide their
        floats, or whose floats should be compared on another scale.

        Parameters
        ----------
        value : object
            A nonzero value of the semiring.

        Returns
        -------
        sequence of float
            Its coordinates. All values must have the same number of them.

        Examples
        --------
        >>> import math, aomdd
        >>> class Weights(aomdd.Semiring):
        ...     name, zero, one = "weights", 0.0, 1.0
        ...     def add(self, a, b): return a + b
        ...     def multiply(self, a, b): return a * b
        ...     def coordinates(self, value): return [math.log(value)]
        >>> Weights().coordinates(1.0)
        [0.0]
        """
        raise NotImplementedError

    def to_inner(self, value: Any) -> Any:
        """Return a value in a type that is faster to compute with. This member is optional.

        Parameters
        ----------
        value : object
            A value of the semiring, such as `zero`, `one` or a result of `convert`.

        Returns
        -------
        object
            An equal value. The other members are then given values of this type.

        Examples
        --------
        >>> import aomdd
        >>> from fractions import Fraction
        >>> aomdd.get_semiring("rational").to_inner(Fraction(1, 3)) == Fraction(1, 3)
        True
        """
        raise NotImplementedError

    def from_inner(self, value: Any) -> Any:
        """Return a computed value in the type that queries give the user. This member is optional.

        Parameters
        ----------
        value : object
            A value in the type that the operations compute with.

        Returns
        -------
        object
            The same value, as queries return it.

        Examples
        --------
        >>> import aomdd
        >>> from fractions import Fraction
        >>> aomdd.get_semiring("rational").from_inner(Fraction(1, 3))
        1/3
        """
        raise NotImplementedError

    def convert(self, entry: Any) -> Any:
        """Return the value that a table entry stands for.

        The default multiplies the entry by `one`. Before that, it gives a float or a Decimal the
        type of `one` if that is Fraction or Decimal, or is int and the entry is a whole number.

        Parameters
        ----------
        entry : object
            An entry of a factor's table, or a model's `bound`.

        Returns
        -------
        object
            A value of the semiring.

        Raises
        ------
        ValueError
            If the entry has no meaning in this semiring.

        Examples
        --------
        >>> import aomdd
        >>> aomdd.get_semiring("rational").convert(0.1)
        Fraction(1, 10)
        """
        if isinstance(self.one, tuple) and not isinstance(entry, tuple):
            with suppress(TypeError):
                return self.multiply(self.one, entry)
            raise ValueError("an entry must be a tuple, unless the semiring defines convert")
        if isinstance(entry, float | Decimal):
            if isinstance(self.one, Fraction):
                entry = Fraction(str(entry))
            elif isinstance(self.one, Decimal):
                entry = Decimal(str(entry))
            elif isinstance(self.one, int) and float(entry).is_integer():
                entry = int(entry)  # files give every number as a float
            elif isinstance(entry, Decimal) and _is_beyond_floats(entry):
                raise ValueError("it is beyond the range of a float")
            else:
                entry = float(entry)
        return self.multiply(self.one, entry)

    def format(self, value: Any) -> str:
        """Return a value as text for people, in the command's tables and in pictures.

        JSON and CSV output do not use it.

        Parameters
        ----------
        value : object
            A value of the semiring, as queries return it.

        Returns
        -------
        str
            Its text. The default is that of `str`.

        Examples
        --------
        >>> import aomdd
        >>> class Money(type(aomdd.get_semiring("min-sum"))):
        ...     def format(self, value): return f"${value:.2f}"
        >>> Money().format(3)
        '$3.00'
        """
        return str(value)

    def serialize(self, value: Any) -> Any:
        """Return a value as JSON data, for saving a diagram.

        The default handles numbers, strings, bytes, None, and tuples and frozensets of these.

        Parameters
        ----------
        value : object
            A value of the semiring.

        Returns
        -------
        object
            Data that `json.dumps` accepts, from which `deserialize` restores the value.

        Raises
        ------
        AomddError
            If the default does not handle the value's type.

        Examples
        --------
        >>> import aomdd
        >>> from fractions import Fraction
        >>> aomdd.get_semiring("rational").serialize(Fraction(1, 3))
        {'fraction': ['0x1', '0x3']}
        """
        return codec.to_json(value)

    def deserialize(self, data: Any) -> Any:
        """Return the value that `serialize` turned into this data.

        Parameters
        ----------
        data : object
            JSON data. It comes from a file and cannot be trusted, so never evaluate it as code.

        Returns
        -------
        object
            A value of the semiring.

        Examples
        --------
        >>> import aomdd
        >>> aomdd.get_semiring("rational").deserialize({"fraction": ["0x1", "0x3"]})
        Fraction(1, 3)
        """
        return codec.from_json(data)

    def __repr__(self) -> str:
        return f"<Semiring {getattr(self, 'name', type(self).__name__)!r}>"


def defines(semiring: Semiring, member: str) -> bool:
    """Return True if the semiring overrides the optional method of this name."""
    method = getattr(semiring, member)
    inherited = getattr(method, "__func__", None) is getattr(Semiring, member)
    return method is not None and not inherited


def own_text(semiring: Semiring, value: Any) -> str | None:
    """Return what the semiring's own `format` gives for a value, or None if it has none."""
    if not (defines(semiring, "format") and callable(semiring.format)):
        return None
    try:
        return str(semiring.format(value))
    except Exception as error:
        raise AomddError(f"format of the semiring {semiring.name!r} failed: {error!r}") from error


def promised_operations(semiring: Semiring) -> tuple[Any, Any] | None:
    """Return the semiring's `homomorphism_from`, or None if that promise does not apply.

    It does not apply if a subclass has overridden `add`, `multiply` or `convert` without repeating
    it.
    """
    for owner in (semiring, *type(semiring).__mro__):
        members = getattr(owner, "__dict__", {})
        if "homomorphism_from" in members:
            return semiring.homomorphism_from
        if members.keys() & {"add", "multiply", "convert"}:
            break
    return None


@dataclass(frozen=True)
class AsValue:
    """A table entry that is already a value of the semiring, so that `convert` is skipped.

    Attributes
    ----------
    value : object
        The value, which is also the constructor's only argument.

    Examples
    --------
    >>> import aomdd
    >>> from aomdd.testing import AsValue
    >>> class Lengths(aomdd.Semiring):
    ...     name, zero, one = "lengths", 0, 1
    ...     def add(self, a, b): return a + b
    ...     def multiply(self, a, b): return a * b
    ...     def convert(self, entry): return len(entry)
    >>> factor = aomdd.Factor(["x"], ["abc", AsValue(10)])
    >>> aomdd.compile(aomdd.Model({"x": 2}, [factor], Lengths())).total()
    13
    """

    value: Any


def value_of(semiring: Semiring, entry: Any) -> Any:
    """Return the value of a table entry: the content of an `AsValue`, or else its conversion."""
    return entry.value if isinstance(entry, AsValue) else semiring.convert(entry)


def dtype_of(semiring: Semiring) -> np.dtype[Any]:
    """Return the dtype of the arrays that hold the semiring's values.

    It is structured, with the fields f0, f1, ..., for tuples, and is `object` if none is declared.
    """
    declared = semiring.dtype
    if isinstance(declared, tuple) and not isinstance(declared[-1], int | tuple):
        return np.dtype([(f"f{place}", kind) for place, kind in enumerate(declared)])
    dtype: np.dtype[Any] = np.dtype(object if declared is None else declared)
    if dtype.subdtype:
        return np.dtype([(f"f{place}", dtype.base) for place in range(math.prod(dtype.shape))])
    return dtype


def missing_member_error(semiring: Semiring, purpose: str, members: str) -> AomddError:
    """Return the error which says that `purpose` needs `members` that the semiring lacks."""
    return AomddError(f"{purpose} needs {members}, which the semiring {semiring.name!r} lacks")


def _is_beyond_floats(number: Decimal) -> bool:
    """Return True if a finite, nonzero number would overflow or become zero as a float."""
    return bool(number) and number.is_finite() and not 0 < abs(float(number)) < math.inf
