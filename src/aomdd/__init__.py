"""Compile graphical models into AND/OR multi-valued decision diagrams, and query them exactly.

Make a `Model`, or `read` one from a file. Then `compile` it into a `Diagram` that answers many
queries, or give it to a `Solver` that answers one query at a time. A `Manager` builds functions
from variables instead, one operation at a time. The modules `compiling`, `diagram`, `solver`,
`manager`, `function`, `template`, `learning` and `storing` hold these entry points.

The names in `__all__`, and the modules `aomdd.testing` and `aomdd.pgmpy`, are public. Everything
else can change.
"""

# Importing `typing` for this would delay the moment from which the command handles Ctrl-C.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from aomdd.arithmetic.fusing import Execution
    from aomdd.batches.result import Batch
    from aomdd.circuit.provenance import Statistics
    from aomdd.circuit.pseudo_tree import PseudoTree
    from aomdd.compiler.level import Level, Reduction
    from aomdd.compiling import compile, decide
    from aomdd.diagram import Diagram
    from aomdd.extensions.hooks import hookimpl
    from aomdd.extensions.registry import get_semiring, register
    from aomdd.formats.evidence_files import read_evidence
    from aomdd.formats.reading import read
    from aomdd.function import Function
    from aomdd.learning import Fit, learn
    from aomdd.manager import Manager
    from aomdd.model.factor import Factor
    from aomdd.model.from_foreign import from_pgmpy, from_pyagrum, from_pysat
    from aomdd.model.influence import InfluenceDiagram
    from aomdd.model.model import Model
    from aomdd.ordering.base import Graph, Ordering
    from aomdd.queries.decisions import Policy, Strategy
    from aomdd.queries.results import Assignments, Best, Bounds, Marginals, Options, Ranking
    from aomdd.semirings import Semiring
    from aomdd.solver import Solver
    from aomdd.storing import load, write
    from aomdd.support.budget import limits
    from aomdd.support.errors import AomddError, AomddWarning, BudgetError, ImpossibleEvidenceError
    from aomdd.template import Template
    from aomdd.templates.row_gradients import Gradients
    from aomdd.templates.sensitivity import Sensitivity

__version__ = "0.1.0"

__all__ = [
    "AomddError",
    "AomddWarning",
    "Assignments",
    "Batch",
    "Best",
    "Bounds",
    "BudgetError",
    "Diagram",
    "Execution",
    "Factor",
    "Fit",
    "Function",
    "Gradients",
    "Graph",
    "ImpossibleEvidenceError",
    "InfluenceDiagram",
    "Level",
    "Manager",
    "Marginals",
    "Model",
    "Options",
    "Ordering",
    "Policy",
    "PseudoTree",
    "Ranking",
    "Reduction",
    "Semiring",
    "Sensitivity",
    "Solver",
    "Statistics",
    "Strategy",
    "Template",
    "compile",
    "decide",
    "from_pgmpy",
    "from_pyagrum",
    "from_pysat",
    "get_semiring",
    "hookimpl",
    "learn",
    "limits",
    "load",
    "read",
    "read_evidence",
    "register",
    "write",
]

_NAMES_BY_MODULE = {
    "support.budget": "limits",
    "compiler.level": "Level Reduction",
    "compiling": "compile decide",
    "diagram": "Diagram",
    "support.errors": "AomddError AomddWarning BudgetError ImpossibleEvidenceError",
    "formats.evidence_files": "read_evidence",
    "formats.reading": "read",
    "extensions.hooks": "hookimpl",
    "function": "Function",
    "manager": "Manager",
    "solver": "Solver",
    "template": "Template",
    "learning": "Fit learn",
    "queries.results": "Assignments Best Bounds Marginals Options Ranking",
    "queries.decisions": "Policy Strategy",
    "batches.result": "Batch",
    "circuit.provenance": "Statistics",
    "arithmetic.fusing": "Execution",
    "templates.row_gradients": "Gradients",
    "templates.sensitivity": "Sensitivity",
    "storing": "load write",
    "model.factor": "Factor",
    "model.from_foreign": "from_pgmpy from_pyagrum from_pysat",
    "model.influence": "InfluenceDiagram",
    "model.model": "Model",
    "ordering.base": "Graph Ordering",
    "circuit.pseudo_tree": "PseudoTree",
    "extensions.registry": "get_semiring register",
    "semirings": "Semiring",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Import a public name on first use, so that a program loads only what it needs."""
        from importlib import import_module

        for module, names in _NAMES_BY_MODULE.items():
            if name in names.split():
                globals()[name] = item = getattr(import_module(f"aomdd.{module}"), name)
                return item
        raise AttributeError(f"module 'aomdd' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
