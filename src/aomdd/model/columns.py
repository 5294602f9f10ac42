"""Match the columns of a table of cases to variables, and its cells to states."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Sequence
from numbers import Real
from typing import Any

import numpy as np

from aomdd.model.variables import Variables, first_duplicate, folded
from aomdd.support.errors import AomddError, brief, unknown, warn

UNOBSERVED = -1
_MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "?", "*", "<na>"])
_DECIMAL_COMMA = re.compile(r"[+-]?(?![1-9]\d{0,2},\d{3}$)\d+,\d+")  # but 1,500 may mean 1500
_TRUTHS = {"false": False, "true": True}
_TYPO_SIMILARITY = 0.7


def match_columns(
    variables: Variables, header: Sequence[str], kept: Collection[str], place: str, advice: str
) -> dict[int, int]:
    """Return a dict from the index of each column that names a variable to that variable's index.

    Columns whose titles are in `kept` or are blank are skipped. Other columns that name no variable
    cause a warning, which starts with `place`. Raise `AomddError` if two columns name one variable,
    if there are such other columns and none that matches, or if a title looks like a misspelling of
    a variable that has no column. In the last case, the message ends with `advice`.
    """
    matched, unmatched = {}, []
    kept = set(map(folded, kept))
    for column, title in enumerate(header):
        if (title.strip() or title in variables) and folded(title) not in kept:
            if (variable := variables.find_typed(title)) is None:
                unmatched.append(title)
            else:
                matched[column] = variable
    if (twice := first_duplicate(variables.names[v] for v in matched.values())) is not None:
        raise AomddError(f"there are two columns for {twice!r}")
    present = set(matched.values())
    absent = [
        folded(name) for v, name in enumerate(variables.names) if unmatched and v not in present
    ]
    for title in unmatched:
        if difflib.get_close_matches(folded(title)[:80], absent, n=1, cutoff=_TYPO_SIMILARITY):
            raise AomddError(
                f"{unknown('variable', title, variables)} If it is not a variable, {advice}"
            )
    if unmatched and not matched:
        raise unknown("variable", unmatched[0], variables)
    if unmatched:
        warn(f"{place}the columns {brief(unmatched, 200)} are not variables, and so not evidence")
    return matched


def state_of_cell(variables: Variables, variable: int, cell: Any) -> int:
    """Return the index of the state that a cell names, or `UNOBSERVED` if the cell is missing.

    A marker such as "NA" or -1 counts as missing only if it is not a state of the variable. Raise
    `AomddError` if the cell is neither a state nor such a marker.
    """
    found = variables.find_state(variable, cell)
    if found is not None:
        return found
    if (found := _aliased_state(variables, variable, cell)) is not None:
        if not (isinstance(cell, Real) and cell == UNOBSERVED):
            return found
        warn(
            f"the number -1 is taken as unobserved, though {variables.names[variable]!r} can have "
            "that value; pass None for unobserved, or the text '-1' for the value"
        )
        return UNOBSERVED
    if isinstance(cell, str):
        missing = folded(cell) in _MISSING and not variables.states_like(variable, cell)
        if missing:
            return UNOBSERVED
        # Dask and CSV files hold truth values as text, also for the states 0 and 1.
        if folded(cell) in _TRUTHS and set(variables.states[variable]) == {0, 1}:
            return variables.state_index(variable, _TRUTHS[folded(cell)])
        return variables.typed_state_index(variable, cell)
    if isinstance(cell, bool | np.bool_):  # pandas reads TRUE and false as truth values
        return variables.typed_state_index(variable, str(cell))
    if isinstance(cell, Real) and cell == cell and float(cell).is_integer():
        whole = int(float(cell))  # a column of integers with gaps holds floats
        for spelling in (whole, f"{whole}.0"):
            if (found := variables.find_state(variable, spelling)) is not None:
                return found
        return UNOBSERVED if whole == UNOBSERVED else variables.state_index(variable, whole)
    if cell is None or str(cell) in ("nan", "<NA>", "NaT"):
        return UNOBSERVED
    return variables.state_index(variable, cell)


def _aliased_state(variables: Variables, variable: int, cell: Any) -> int | None:
    """Return the state that the cell gives by title, index or value, unless it is a label."""
    aliases = variables.aliases_of(variable)
    if aliases is None or variables.states_like(variable, text := str(cell).strip()):
        return None
    found = aliases.find(text)
    if found is None and _DECIMAL_COMMA.fullmatch(text):
        return aliases.by_value(text.replace(",", "."))
    return found


def distinct_titles(titles: Sequence[str], taken: Collection[str] = ()) -> list[str]:
    """Return the titles, with suffixes that make them differ from each other and from `taken`.

    A title that is in `taken` gets "_input". Further repeats get "_2", "_3" and so on.
    """
    used, distinct = set(taken), []
    reserved = {*taken, *titles}
    for title in titles:
        if title in used:
            stem, number = f"{title}_input" if title in taken else title, 1
            title = stem
            while title in reserved:
                number += 1
                title = f"{stem}_{number}"
            reserved.add(title)
        used.add(title)
        distinct.append(title)
    return distinct
