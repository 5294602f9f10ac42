"""The laws of a semiring, and of each of its optional members."""

from __future__ import annotations

import json
import math
import numbers
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any

from aomdd.arithmetic.base import checked_array
from aomdd.arithmetic.elementwise import Elementwise
from aomdd.arithmetic.rounding import atoms, is_rounded
from aomdd.semirings.base import Semiring, defines, dtype_of, promised_operations
from aomdd.testing.reference import entry_value, to_python

_MOST_DOUBLINGS = 12
_LONGEST_VALUE = 2000  # in characters; larger values could make an operation slow


def laws(semiring: Semiring, a: Any, b: Any, c: Any) -> Iterator[tuple[str, Any, Any]]:
    """Yield the name and the two sides of each applicable law, for the values `a`, `b` and `c`."""

    def on_values(member: str) -> Callable[[Any, Any], Any]:
        return lambda x, y: to_python(getattr(semiring, member)(x, y))

    add, multiply, divide = map(on_values, ("add", "multiply", "divide"))
    yield "a + 0 = a", add(a, semiring.zero), a
    yield "a * 1 = a", multiply(a, semiring.one), a
    yield "a * 0 = 0", multiply(a, semiring.zero), semiring.zero
    yield "commutativity, a + b = b + a,", add(a, b), add(b, a)
    yield "commutativity, a * b = b * a,", multiply(a, b), multiply(b, a)
    yield "associativity of add", add(add(a, b), c), add(a, add(b, c))
    yield "associativity of multiply", multiply(multiply(a, b), c), multiply(a, multiply(b, c))
    yield (
        "distributivity, a * (b + c) = a * b + a * c,",
        multiply(a, add(b, c)),
        add(multiply(a, b), multiply(a, c)),
    )
    members = ["add", "multiply"]
    if defines(semiring, "divide") and b != semiring.zero:
        members.append("divide")
        yield "divide, (a * b) / b = a,", divide(multiply(a, b), b), a
        if defines(semiring, "common_factor"):
            common = on_values("common_factor")
            yield (
                "a / common_factor(a, b) * common_factor(a, b) = a",
                multiply(divide(a, common(a, b)), common(a, b)),
                a,
            )
            if c != semiring.zero:
                scaled = common(multiply(a, c), multiply(b, c))
                yield (
                    "common_factor(a * c, b * c) = common_factor(a, b) * c",
                    scaled,
                    multiply(common(a, b), c),
                )
        else:
            yield "divide, a / b * b = a,", multiply(divide(a, b), b), a
    if not semiring.zero_divisors and semiring.zero not in (a, b):
        yield "zero_divisors = False", multiply(a, b) != semiring.zero, True
    if defines(semiring, "to_real"):
        yield (
            "to_real(a * b) = to_real(a) * to_real(b)",
            semiring.to_real(multiply(a, b)),
            semiring.to_real(a) * semiring.to_real(b),
        )
    if defines(semiring, "to_log") and semiring.zero not in (a, b):
        yield (
            "to_log(a * b) = to_log(a) + to_log(b)",
            semiring.to_log(multiply(a, b)),
            semiring.to_log(a) + semiring.to_log(b),
        )
        if defines(semiring, "to_real"):
            yield (
                "to_real(a) = exp(to_log(a))",
                float(semiring.to_real(a)),
                math.exp(semiring.to_log(a)),
            )
    if defines(semiring, "normalizer") and semiring.zero not in (a, c):
        scaled = semiring.normalizer([multiply(a, c), multiply(b, c)])
        yield (
            "normalizer([a * c, b * c]) = normalizer([a, b]) * c",
            scaled,
            multiply(to_python(semiring.normalizer([a, b])), c),
        )
    if defines(semiring, "to_inner"):
        yield "to_inner(a) = a", semiring.to_inner(a), a
    if defines(semiring, "serialize"):
        yield (
            "deserialize(serialize(a)) = a",
            semiring.deserialize(json.loads(json.dumps(semiring.serialize(a)))),
            a,
        )
    for member in members if (dtype := dtype_of(semiring)) != object else ():
        on_arrays = Elementwise(semiring, member, dtype)(
            checked_array([a, c], dtype), checked_array([b, b], dtype)
        )
        singly = tuple(on_values(member)(x, b) for x in (a, c))
        yield f"{member} on arrays of the dtype", tuple(on_arrays.tolist()), singly


def product_laws(semiring: Semiring, values: Sequence[Any]) -> Iterator[tuple[str, Any, Any]]:
    """Yield laws for powers of the first of some values, and for products of more and more of them.

    Some faults show only there, as when polynomials are cut off at a degree. Values that hold
    floats are left out, because a long product of them may underflow.
    """

    def multiply(x: Any, y: Any) -> Any:
        return to_python(semiring.multiply(x, y))

    def can_go_on(value: Any) -> bool:
        parts = list(atoms(value))
        return not any(map(is_rounded, parts)) and len(repr(value)) < _LONGEST_VALUE

    nonzero = [value for value in values if value != semiring.zero and can_go_on(value)]
    is_promised = defines(semiring, "divide") or not semiring.zero_divisors
    promise = "divide" if defines(semiring, "divide") else "zero_divisors = False"
    for power in nonzero[:1] if is_promised else ():
        for doublings in range(1, _MOST_DOUBLINGS + 1):
            if not can_go_on(power := multiply(power, power)):
                break
            law = f"{promise}, by which the first value to the power {2**doublings} is not zero,"
            yield law, power != semiring.zero, True
    product = semiring.one
    for count, value in enumerate(nonzero, 1):
        earlier, product = product, multiply(product, value)
        if not can_go_on(product):
            break
        yield "associativity of a long product", reduce(multiply, nonzero[count - 1 :: -1]), product
        if is_promised:
            law = f"{promise}, by which the product of the first {count} is not zero,"
            yield law, product != semiring.zero, True
        if defines(semiring, "divide"):
            yield "divide, (a * b) / b = a,", to_python(semiring.divide(product, value)), earlier


def homomorphism_laws(semiring: Semiring, x: Any, y: Any) -> Iterator[tuple[str, Any, Any]]:
    """Yield the name and the two sides of each law that `homomorphism_from` promises.

    `x` and `y` are table entries, which have not been converted to values.
    """
    promised = promised_operations(semiring)
    # Gates and automata, which rely on the promise, have only finite real entries.
    if not promised or not all(isinstance(e, numbers.Real) and math.isfinite(e) for e in (x, y)):
        return
    if promised[0] not in (min, max) and min(x, y) < 0:
        return
    for member, operation in zip(("add", "multiply"), promised):
        yield (
            f"homomorphism_from, convert({operation.__name__}(x, y)) = "
            f"{member}(convert(x), convert(y)),",
            entry_value(semiring, operation(x, y)),
            to_python(
                getattr(semiring, member)(entry_value(semiring, x), entry_value(semiring, y))
            ),
        )
