"""Plugins on the command line: items that are named as MODULE:NAME, and `aomdd check`."""

from __future__ import annotations

import inspect
import os
import sys
from importlib import import_module
from typing import Any

from aomdd.cli.display import json_text
from aomdd.cli.options import Flags
from aomdd.extensions.registry import KINDS, check_item, registry, resolve
from aomdd.semirings.base import Semiring, defines
from aomdd.support.errors import AomddError, brief, check_count, missing_extra, unknown

FAILED = 1
"""The exit status of `aomdd check` for a plugin that does not pass."""


def semiring_named(text: str) -> Semiring:
    """Return the registered semiring of this name, or the one that MODULE:NAME refers to."""
    is_imported = ":" in text and text not in registry().offers["semiring"]
    semiring: Semiring = resolve("semiring", _imported(text) if is_imported else text)
    return semiring


def _imported(text: str) -> Any:
    """Return the object that MODULE:NAME refers to, or an instance of it if it is a class.

    Only what the user types is imported in this way, and never a name from a file.
    """
    module_name, _, name = text.partition(":")
    # As with "python -m", a module in the current folder is found, but only after installed ones.
    sys.path.append(os.getcwd())
    try:
        module = import_module(module_name)
        if not hasattr(module, name):
            raise unknown(
                "name", name, [n for n in dir(module) if n[0] != "_"], f" in {module_name}"
            )
        item = getattr(module, name)
        return item() if inspect.isclass(item) else item
    except AomddError:
        raise
    except Exception as error:
        raise AomddError(f"{text} cannot be loaded: {error!r}") from error
    finally:
        sys.path.remove(os.getcwd())


def check(options: Flags) -> int:
    """Run `aomdd check`: property-test what has this name, or all that a plugin of it offers."""
    examples = check_count(options.examples, "--examples") or 1
    results = []
    for kind, item in _items_named(options.name):
        problem = _problem_of(kind, item, examples)
        results.append({"kind": kind, "name": item.name, "passed": not problem, "problem": problem})
        if not options.json:
            print(f"The {kind} {item.name!r} {'FAILS' if problem else 'passes'}.", flush=True)
            if problem:
                print(problem)
    if options.json:
        print(json_text({"checks": results}), end="")
    return 0 if all(result["passed"] for result in results) else FAILED


def _items_named(text: str) -> list[tuple[str, Any]]:
    """Return the kind and the object of each item with this name, or else of the plugin with it."""
    offers = [
        (kind, name, offer)
        for kind, found in registry().offers.items()
        for name, offer in found.items()
    ]
    if named := [(kind, offer.item) for kind, name, offer in offers if name == text]:
        return named
    if ":" in text:
        item = _imported(text)
        for kind, base in KINDS.items():
            if isinstance(item, base):
                check_item(kind, item)
                return [(kind, item)]
        raise AomddError(f"{text} is {brief(item)}, and no semiring, ordering or reduction rule")
    names = text, f"aomdd-{text}", text.removeprefix("aomdd-")
    if offered := [(kind, offer.item) for kind, _, offer in offers if offer.plugin in names]:
        return offered
    raise unknown("semiring, ordering, reduction rule or plugin", text, [n for _, n, _ in offers])


def _problem_of(kind: str, item: Any, examples: int) -> str | None:
    """Run the check that fits an item, and return its message if it fails."""
    try:
        from aomdd import testing
    except ImportError:
        raise missing_extra("Hypothesis", "testing") from None
    try:
        if kind == "semiring":
            testing.check_semiring(item, _entries_for(item), max_examples=examples)
        elif kind == "ordering":
            testing.check_ordering(item, max_examples=examples)
        else:
            testing.check_reduction(item, max_examples=examples)
    except AssertionError as error:
        return str(error)
    return None


def _entries_for(semiring: Semiring) -> Any:
    """Return a strategy for small numbers if the semiring's values are not numbers themselves."""
    from numbers import Number

    from hypothesis import strategies

    if isinstance(semiring.one, Number):
        return None
    if defines(semiring, "convert"):
        return strategies.integers(1, 4)
    raise AomddError(
        f"the command has no entries for {semiring.name!r}, which lacks convert; "
        "call aomdd.testing.check_semiring with a strategy for its values"
    )
