"""Reading the corpus's Open-PSA fault trees, and building them gate by gate in any BDD package."""

from __future__ import annotations

import json
import lzma
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple
from xml.etree import ElementTree

from common import CORPUS


class Package(NamedTuple):
    """A manager with declared variables. Its functions have the operators &, | and ~."""

    manager: Any
    var: Callable[[str], Any]
    true: Any
    false: Any


def package(kind: str, names: list[str]) -> Package:
    """Return a manager of "aomdd", "cudd" or "autoref", which keeps the variables in this order."""
    if kind == "aomdd":
        import aomdd

        ours = aomdd.Manager(dict.fromkeys(names, 2))
        return Package(ours, ours.var, ours.one, ours.zero)
    theirs = __import__(f"dd.{kind}", fromlist=["BDD"]).BDD()
    theirs.configure(reordering=False)
    theirs.declare(*names)
    return Package(theirs, theirs.var, theirs.true, theirs.false)


def references() -> dict[str, dict[str, Any]]:
    """Return each tree's probability and the size of its BDD, by its name."""
    listed = json.loads((CORPUS / "faulttrees/answers.json").read_text(encoding="utf-8"))
    return {name.removesuffix(".xml.xz"): answers for name, answers in listed.items()}


class FaultTree:
    """The gates of a tree. `probabilities` has its basic events in depth-first order."""

    def __init__(self, name: str) -> None:
        text = lzma.decompress((CORPUS / f"faulttrees/{name}.xml.xz").read_bytes())
        root = ElementTree.fromstring(text)
        self._gates = {gate.attrib["name"]: gate[0] for gate in root.iter("define-gate")}
        (self._top,) = self._gates.keys() - {use.attrib["name"] for use in root.iter("gate")}
        given = {
            event.attrib["name"]: float(event[0].attrib["value"])
            for event in root.iter("define-basic-event")
        }
        self.probabilities: dict[str, float] = {}

        def note(event: str) -> int:
            self.probabilities[event] = given[event]
            return 0

        self.build(Package(None, note, 1, 0))

    def build(self, bdd: Package) -> Any:
        """Return the top event. The function of every gate is kept until the end."""
        built: dict[str, Any] = {}

        def function(element: ElementTree.Element) -> Any:
            if element.tag == "basic-event":
                return bdd.var(element.attrib["name"])
            if element.tag == "gate":
                if (name := element.attrib["name"]) not in built:
                    built[name] = function(self._gates[name])
                return built[name]
            inputs = list(map(function, element))
            if element.tag == "not":
                return ~inputs[0]
            if element.tag == "atleast":
                at_least = [bdd.true] + [bdd.false] * int(element.attrib["min"])
                for one in inputs:
                    at_least[1:] = [a | (b & one) for a, b in zip(at_least[1:], at_least)]
                return at_least[-1]
            return reduce(_CONNECTIVES[element.tag], inputs)

        top = function(self._gates[self._top])
        built.clear()  # CUDD objects to references that outlive it in a cycle
        return top


_CONNECTIVES: dict[str, Callable[[Any, Any], Any]] = {
    "and": operator.and_,
    "or": operator.or_,
    "xor": lambda a, b: (a & ~b) | (~a & b),  # the functions of dd have no ^
}
