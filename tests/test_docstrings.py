"""Public callables have numpydoc docstrings whose examples run, and all modules say their job."""

import ast
import doctest
import inspect
import re
import shutil
from collections import Counter
from importlib.util import find_spec

import pytest

import aomdd
import aomdd.testing
from helpers import ROOT

SOURCE = ROOT / "src/aomdd"
OPTIONAL = "pgmpy|pyagrum|pysat|dask|distributed|polars|pyarrow"


def public_callables():
    """Yield the name and the object of each public function, class and method."""
    modules = [aomdd, aomdd.testing]
    if find_spec("pgmpy"):
        modules.append(pytest.importorskip("aomdd.pgmpy"))
    for module in modules:
        for name in module.__all__:
            item = getattr(module, name)
            if inspect.isclass(item) or inspect.isroutine(item):
                yield name, item
            ours = [b for b in getattr(item, "__mro__", ()) if b.__module__.startswith("aomdd")]
            for member in (member for base in ours for member in vars(base)):
                method = getattr(item, member, None)
                if member[0] != "_" and (inspect.isfunction(method) or inspect.ismethod(method)):
                    yield f"{name}.{member}", method


CALLABLES = dict(public_callables())


def sections(item):
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(item) or "", flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2]))


def test_the_list_of_callables_is_whole():
    assert {"compile", "Diagram.marginals", "Factor.noisy_or", "check_semiring"} <= CALLABLES.keys()


@pytest.mark.parametrize("name", [n for n, item in CALLABLES.items() if inspect.isroutine(item)])
def test_parameters_and_results_are_described(name):
    found, signature = sections(CALLABLES[name]), inspect.signature(CALLABLES[name])
    headings = re.findall(r"^(\S.*?)(?: :.*)?$", found.get("Parameters", ""), re.MULTILINE)
    described = set(re.findall(r"\w+", " ".join(headings)))
    assert described == set(signature.parameters) - {"self"}
    assert signature.return_annotation in ("None", None) or found.keys() & {"Returns", "Yields"}


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("name", CALLABLES)
def test_the_example_runs(name, tmp_path, monkeypatch, fresh_registry):
    text = inspect.getdoc(CALLABLES[name]) or ""
    for package in re.findall(rf">>> (?:import|from) ({OPTIONAL})\b", text):
        pytest.importorskip(package)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    failed, attempted = runner.run(test)
    assert attempted and not failed


def trees():
    for path in sorted(SOURCE.rglob("*.py")):
        yield path.relative_to(SOURCE), ast.parse(path.read_text("utf-8"))


def is_kernel(node):
    return any(
        ast.unparse(mark) in ("Kernel", "StoreKernel", "helper") for mark in node.decorator_list
    )


def test_modules_kernels_and_shared_names_have_docstrings():
    missing = [str(path) for path, tree in trees() if not ast.get_docstring(tree)]
    missing += [
        f"{path}: {node.name}"
        for path, tree in trees()
        for node in tree.body
        if isinstance(node, ast.FunctionDef | ast.ClassDef)
        and (not node.name.startswith("_") or is_kernel(node))
        and not ast.get_docstring(node)
    ]
    assert missing == []


def test_no_class_name_is_defined_twice():
    nodes = (node for _, tree in trees() for node in tree.body)
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_every_citation_is_in_the_bibliography():
    bibliography = (ROOT / "docs/bibliography.md").read_text("utf-8")
    keys = re.findall(r"^- \*\*(.*?)\.\*\*", bibliography, re.MULTILINE)
    endings = {" ".join(key.split()[-2:]) for key in keys}
    for path in [*SOURCE.rglob("*.py"), *(ROOT / "docs").glob("*.md")]:
        text = " ".join(path.read_text("utf-8").split())
        cited = re.findall(
            r"(?:\(|; |, | and | et )((?:[A-Z][^\W\dA-Z]+|al\.) (?:19|20)\d\d)[);]", text
        )
        assert set(cited) <= endings, path
