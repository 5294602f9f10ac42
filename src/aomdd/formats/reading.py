"""Read a model from a file, choosing the reader by the file's name and its content."""

from __future__ import annotations

import re
from importlib import import_module
from typing import NamedTuple

from aomdd.formats.source import FileError, Source, read_source
from aomdd.formats.tables import TableLayout
from aomdd.model.model import Model
from aomdd.support.budget import budgeted, collection_paused
from aomdd.support.decimals import standard_decimals
from aomdd.support.errors import AomddError, BudgetError
from aomdd.support.files import FilePath, as_path, format_suffix

SAVED_MAGIC = b"\x89AOMDD\r\n"
_OPENING_CHARACTERS = 1 << 20


class _FileFormat(NamedTuple):
    """A format's reader module, and the extensions and opening text by which it is recognised."""

    module: str
    suffixes: tuple[str, ...]
    opening: str
    """A regular expression that matches the start of the format's files."""


# These patterns skip white space, comments and XML's prologue. They use atomic groups, because
# possessive ones are faulty before Python 3.11.5.
_C_GAP = r"(?>(?:\s++|//[^\n]*+|/\*.*?\*/)*)"
_XML_PROLOGUE = r"\s*+(?>(?:<[?!](?:--.*?--|DOCTYPE[^\[>]*+(?:\[.*?\])?\s*+|[^>]*+)>\s*+)*)"
_UAI_GAP = r"(?>(?:\s++|(?:\#|c(?!\S))[^\n]*+)*)"
_FORMATS = [
    _FileFormat("uai", (".uai", ".lg"), rf"{_UAI_GAP}(?:BAYES|MARKOV|ID)\s{_UAI_GAP}\d"),
    _FileFormat("xdsl", (".xdsl",), rf"{_XML_PROLOGUE}<smile"),
    _FileFormat("featureide", (), rf"{_XML_PROLOGUE}<(?:extended)?featureModel\b"),
    _XMLBIF := _FileFormat(
        "xmlbif", (".xml", ".xmlbif", ".bifxml"), rf"{_XML_PROLOGUE}<(?:bif|network)"
    ),
    _FileFormat("dsc", (".dsc",), rf"{_C_GAP}(?:belief|trouble|diagnostic|decision)\s++network\b"),
    _FileFormat(
        "netica",
        (".dne", ".dnet"),
        rf"\s*+//\s*+~->\[DNET|{_C_GAP}bnet\s++\w++\s*+\{{(?!.{{0,2000}}?kindofgraph)",
    ),
    _FileFormat(
        "uvl",
        (".uvl",),
        rf"{_C_GAP}(?:namespace[ \t]++\S[^\n]*+\n{_C_GAP})?"
        r"(?:features|imports|include)[ \t]*+[\n/]",
    ),
    _FileFormat(
        "bif", (".bif",), rf"{_C_GAP}(?:network\b[^{{]*+\{{|variable\s[^{{]*+\{{|probability\s*+\()"
    ),
    _FileFormat(
        "hugin",
        (".net", ".hugin", ".oobn"),
        r"(?>(?:\s++|%[^\n]*+)*)(?:net|class|node|discrete)\b[^{]*+\{",
    ),
    _FileFormat("cfn", (".cfn",), r"(?>(?:\s++|(?:\#|//)[^\n]*+)*)[{\[]"),
    _FileFormat(
        "dimacs",
        (".cnf", ".dimacs", ".wcnf", ".pcnf"),
        r"(?>(?:\s++|c[^\n]*+|\d[\d \t-]*+\n)*)(?:p\s+w?p?cnf|h\s+-?\d)",
    ),
    _FileFormat("wcsp", (".wcsp",), r"\s*+(?!\d+\s)\S++(?:[ \t]++\d++){4}[ \t]*+(?:\n|\Z)"),
    _FileFormat("ergo", (".erg", ".ergo"), rf"{_C_GAP}\d++[ \t]*+\n[\d\s]*+(?:/\*|\d*\.)"),
]
_NOT_READ = {
    "SMILE's old DSL format": r"\s*+net\s++\w++\s*+\{.{0,2000}?\bHEADER\s*+=",
    "Microsoft's XBN format": rf"{_XML_PROLOGUE}<ANALYSISNOTEBOOK",
    "pyAgrum's JSON format": r'\s*+\{.{0,200}?"GumJsonVersion"',
    "the O3PRM language": rf"{_C_GAP}class\s++\w++\s*+\{{\s*+(?:labels|int|real)\s*+\(",
}
"""The openings of formats that are recognised only in order to refuse them by name."""


@budgeted("reading the model")
def read(path: FilePath, *, normalize: bool = False, tables: str | None = None) -> Model:
    """Read a Bayesian, Markov, cost or constraint network, an influence diagram or a feature model.

    The formats are UAI, Ergo, BIF, XMLBIF, Hugin NET, XDSL, Netica DNE, DSC, DIMACS CNF, WCNF,
    WCSP, CFN, UVL and FeatureIDE XML. The extension chooses the format, unless the content is
    plainly of another one.

    Parameters
    ----------
    path : str or path-like
        The file, which may be compressed with gzip, xz or bzip2.
    normalize : bool, default False
        Whether to scale each row of a conditional probability table so that it sums to 1. By
        default, tables are used as written.
    tables : {"standard", "transposed", "parents-reversed", "reversed"}, optional
        How the file's writer departed from the format's order of entries: not at all, with the
        child at the other end, with the first parent varying fastest, or in both ways. By default
        the order is the standard one, and a warning names any other that the file seems to need.

    Returns
    -------
    Model
        The model, with the semiring that its format implies. It is an `InfluenceDiagram` if the
        file has decisions or utilities.

    Raises
    ------
    AomddError
        If the file cannot be opened, is malformed, exceeds a size limit or uses an unsupported
        feature, or if `normalize` or `tables` does not apply to it. An error in the file names
        the file and, where possible, the line.

    Examples
    --------
    >>> import aomdd
    >>> model = aomdd.read("examples/boiler.bif")
    >>> len(model.variables)
    8
    >>> model.variables["pressure"]
    ('low', 'normal', 'high')
    """
    if is_saved_diagram(path):
        raise AomddError(f"{path}: this is a saved diagram, not a model; use aomdd.load")
    return parse(read_source(path), normalize, tables)


def is_saved_diagram(given: FilePath) -> bool:
    """Return True if the path is a regular file that starts as a saved diagram does."""
    path = as_path(given)
    try:
        if not path.is_file():  # reading from a pipe would consume its bytes
            return False
        with open(path, "rb") as stream:
            return stream.read(len(SAVED_MAGIC)) == SAVED_MAGIC
    except OSError:
        return False


@standard_decimals()
def parse(source: Source, normalize: bool = False, departure: str | None = None) -> Model:
    """Return the model in a decoded file, and issue its warnings.

    `normalize` and `departure` are the arguments `normalize` and `tables` of `read`.
    """
    tables = TableLayout(source, normalize, departure)
    reader = import_module(f"aomdd.formats.{_format_of(source).module}")
    try:
        with collection_paused():
            try:
                model = reader.read(source, tables)
            finally:  # a warning may explain the error
                source.warnings.report()
            tables.check()
            return model
    except (FileError, BudgetError):
        raise
    except AomddError as error:
        raise source.error(error) from None


def _format_of(source: Source) -> _FileFormat:
    """Return the format of a file. Its extension decides, unless it opens like another format."""
    head = source.text[:_OPENING_CHARACTERS]
    if not source.text or source.text.isspace():
        raise source.error("the file is empty")
    for name, opening in _NOT_READ.items():
        if re.match(opening, head, re.DOTALL):
            raise source.error(f"{name} cannot be read; save the network as BIF, NET or XMLBIF")
    named = [
        candidate for candidate in _FORMATS if format_suffix(source.path) in candidate.suffixes
    ]
    for candidate in (*named, *_FORMATS):
        if re.match(candidate.opening, head, re.IGNORECASE | re.DOTALL):
            return candidate
    if named:
        return named[0]
    if head.lstrip().startswith("<"):
        return _XMLBIF
    suffixes = ", ".join(candidate.suffixes[0] for candidate in _FORMATS if candidate.suffixes)
    raise source.error(f"neither its name nor its content shows a known format ({suffixes}, .wcnf)")
