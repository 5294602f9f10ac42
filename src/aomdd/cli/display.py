"""Format values as aligned text for people, and as strict JSON for programs."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from numbers import Integral, Rational
from typing import Any

import aomdd
from aomdd.semirings.base import Semiring, own_text
from aomdd.support.errors import counted
from aomdd.support.memory import format_bytes


def digits(count: int) -> str:
    """Return an integer's decimal digits, even beyond the 4,300 that `str` allows."""
    return format(Decimal(count), "f")


def exact_text(value: Any) -> str:
    """Return a value as text, with all the digits of an integer or a fraction."""
    if isinstance(value, bool) or not isinstance(value, Rational):
        return str(value)
    below = int(value.denominator)
    return digits(int(value.numerator)) + (f"/{digits(below)}" if below != 1 else "")


def denoised(value: Any) -> Any:
    """Round a float to 14 significant digits, since the rest hold only rounding errors.

    Any other value is returned as it is.
    """
    return float(f"{value:.14g}") if isinstance(value, float) else value


def denoised_logarithm(logarithm: float | None) -> float | None:
    """Round a logarithm to 14 decimal places, and turn -0.0 into 0.0."""
    return None if logarithm is None else round(logarithm, 14) + 0.0


def number(value: Any, logarithm: float | None = None) -> str:
    """Return a value as text for people.

    A float that has overflowed or underflowed is written from its `logarithm` to base 10.
    """
    if not isinstance(value, float):
        return exact_text(value)
    if (
        logarithm is not None
        and 300 < abs(logarithm) < math.inf
        and not 1e-300 < abs(value) < 1e300
    ):
        sign = "-" if math.copysign(1, value) < 0 else ""
        return f"{sign}{10 ** (logarithm % 1):.8g}e{math.floor(logarithm):+d}"
    return f"{value:.10g}"


def value_text(semiring: Semiring, value: Any, logarithm: float | None = None) -> str:
    """Return a value of a semiring as its `format` gives it, or else as `number` does."""
    text = own_text(semiring, value)
    return number(value, logarithm) if text is None else printable(text)


def plain(value: Any) -> Any:
    """Return a value as JSON data.

    A number that JSON cannot hold exactly becomes text, and a float that is not finite becomes
    null.
    """
    if isinstance(value, dict | Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, bool | str):
        return value
    return (
        int(value)
        if isinstance(value, Integral) and abs(int(value)) < 10**4000
        else exact_text(value)
    )


def json_text(data: Mapping[str, Any]) -> str:
    """Return the data as one line of JSON."""
    return "".join(json_pieces(data))


def json_pieces(data: Mapping[str, Any]) -> Iterator[str]:
    """Yield the text of one JSON object in pieces.

    A value that is an iterator becomes a list, which is written an item at a time.
    """
    yield "{"
    for number, (key, value) in enumerate(data.items()):
        yield f"{', ' * bool(number)}{json.dumps(key)}: "
        if isinstance(value, Iterator):
            yield "["
            yield from (", " * bool(index) + _item(item) for index, item in enumerate(value))
            yield "]"
        else:
            yield _json(value)
    yield "}\n"


def _item(record: Mapping[str, Any]) -> str:
    """Return one item of a listing as JSON.

    There can be millions, and most are JSON data already, so `plain` is only the fallback.
    """
    try:
        return json.dumps(record, allow_nan=False)
    except (TypeError, ValueError):
        return _json(record)


def _json(value: Any) -> str:
    return json.dumps(plain(value), allow_nan=False)


def printable(text: object) -> str:
    """Return the text with control characters escaped, so that no name can move the cursor."""
    shown = str(text)
    return shown if shown.isprintable() else repr(shown)[1:-1]


def table(
    rows: Iterable[Sequence[object]], right: Sequence[int] = (), indent: str = "  "
) -> list[str]:
    """Return the rows as lines with aligned columns. Those numbered in `right` align right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return [
        indent
        + "  ".join(
            cell.rjust(width) if column in right else cell.ljust(width)
            for column, (cell, width) in enumerate(zip(row, widths))
        ).rstrip()
        for row in cells
    ]


def by_state(values: Mapping[str, Mapping[Any, Any]], probabilities: bool = False) -> list[str]:
    """Return the lines of a table that has a value for each state of each variable."""

    def cell(value: Any) -> str:
        if probabilities and isinstance(value, float):
            return f"{value:.6f}" if value == 0 or abs(value) >= 1e-5 else f"{value:.2e}"
        return number(value)

    rows = [
        (name if index == 0 else "", state, cell(value))
        for name, states in values.items()
        for index, (state, value) in enumerate(states.items())
    ]
    return table(rows, right=[2])


def in_line(assignment: Mapping[str, Any]) -> str:
    """Return an assignment as one line, such as "a=0, b=1"."""
    return printable(", ".join(f"{name}={state}" for name, state in assignment.items()))


def size_data(diagram: aomdd.Diagram) -> dict[str, Any]:
    """Return a diagram's size as JSON data, with its error bound if it is lossy."""
    size = {"nodes": diagram.node_count, "edges": diagram.edge_count, "bytes": diagram.nbytes}
    return size | ({"error_bound": diagram.error_bound} if diagram.error_bound else {})


def size_text(diagram: aomdd.Diagram) -> str:
    """Return a diagram's size in words, with its width, depth and error bound if it has them."""
    parts = [counted(diagram.node_count, "meta-node"), counted(diagram.edge_count, "edge")]
    parts.append(format_bytes(diagram.nbytes))
    if diagram.statistics:
        parts.append(f"width {diagram.statistics.width}, depth {diagram.statistics.depth}")
    if diagram.error_bound:
        parts.append(f"lossy, with an error bound of {diagram.error_bound:.3g}")
    return ", ".join(parts)
