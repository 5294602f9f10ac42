"""What the benchmarks share: the corpus, timing, peak memory and tables."""

from __future__ import annotations

import gzip
import json
import lzma
import math
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

import aomdd

Result = TypeVar("Result")

ROOT = Path(__file__).parents[1]
CORPUS = Path(os.environ.get("AOMDD_CORPUS", Path(__file__).parents[2] / "shared" / "corpus"))
THE_TEN = [
    "alarm",
    "insurance",
    "hailfinder",
    "hepar2",
    "win95pts",
    "andes",
    "pathfinder",
    "pigs",
    "water",
    "munin2",
]


class Figure(NamedTuple):
    """A measured ratio and its target."""

    work: str
    value: float
    target: float
    at_least: bool

    @property
    def met(self) -> bool:
        return self.value >= self.target if self.at_least else self.value <= self.target


def cases(*words: str) -> list[dict[str, Any]]:
    listed = json.loads((CORPUS / "answers.json").read_text(encoding="utf-8"))
    return [case for case in listed if any(word in case["model"] for word in words)]


def unpacked(name: str, folder: str) -> str:
    """A plain copy of a corpus file, for peers that read no archives."""
    source = CORPUS / name
    unpack = {".gz": gzip.decompress, ".xz": lzma.decompress}.get(source.suffix)
    target = Path(folder, source.stem if unpack else source.name)
    target.write_bytes(unpack(source.read_bytes()) if unpack else source.read_bytes())
    return str(target)


def timed(work: Callable[[], Result], repeats: int = 1) -> tuple[float, Result]:
    """The shortest of some runs, in seconds, and the last result."""
    best = math.inf
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return best, result


def interleaved(works: Sequence[Callable[[], object]], repeats: int) -> list[float]:
    """Each one's shortest time. Taking turns lets all of them meet the machine's quiet moments."""
    rounds = [[timed(work)[0] for work in works] for _ in range(repeats)]
    return list(map(min, zip(*rounds)))


def release(commit: str) -> Path:
    """The source of a released commit, in a folder that keeps its compiled kernels between runs."""
    folder = ROOT / "build" / commit
    if not folder.is_dir():
        folder.mkdir(parents=True)
        archive = subprocess.run(
            ["git", "archive", commit, "src"], cwd=ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    return folder / "src"


def peak_mib() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # unlike ru_maxrss, this does not start from the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 1024
    )


def _measured(function: Callable[..., Result], arguments: Sequence[Any]) -> tuple[Result, float]:
    warnings.simplefilter("ignore", aomdd.AomddWarning)
    for stream in (1, 2):  # peers write their logs there
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    return function(*arguments), peak_mib()


def isolated(function: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    """Call a function in a new process. Gives its result and the process's peak memory in MiB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_measured, function, arguments).result()


class Finished(NamedTuple):
    status: int
    seconds: float
    peak_mib: float
    output: str


_REPORTING_PEAK = """
import os, subprocess, sys
child = subprocess.Popen(sys.argv[2:])
_, status, usage = os.wait4(child.pid, 0)
open(sys.argv[1], "w").write(f"{os.waitstatus_to_exitcode(status)} {usage.ru_maxrss}")
"""


def process(
    arguments: Sequence[Any],
    folder: Path | None = None,
    keep_output: bool = True,
    source: Path | None = None,
) -> Finished:
    """Run Python as a whole process; with `source`, on the aomdd in that folder."""
    environment = {**os.environ, **({"PYTHONPATH": str(source)} if source else {})}
    with tempfile.NamedTemporaryFile("r") as report:
        # A small parent, because a child's peak starts from its parent's size.
        line = [
            sys.executable,
            "-S",
            "-c",
            _REPORTING_PEAK,
            report.name,
            sys.executable,
            *map(str, arguments),
        ]
        output = subprocess.PIPE if keep_output else subprocess.DEVNULL
        seconds, run = timed(
            lambda: subprocess.run(
                line,
                cwd=folder,
                env=environment,
                stdout=output,
                stderr=subprocess.DEVNULL,
                text=True,
            )
        )
        status, peak = map(int, report.read().split())
    return Finished(
        status, seconds, peak / (2**20 if sys.platform == "darwin" else 1024), run.stdout
    )


def command(
    arguments: Sequence[Any], folder: Path | None = None, keep_output: bool = True
) -> Finished:
    return process(["-m", "aomdd", *arguments], folder, keep_output)


def ising(rows: int, columns: int) -> aomdd.Model:
    """A grid with random fields and couplings."""
    generator, cells = np.random.default_rng(1), rows * columns
    edges = [(v, v + 1) for v in range(cells) if (v + 1) % columns]
    edges += [(v, v + columns) for v in range(cells - columns)]
    signs = np.array([1, -1])
    factors = [
        aomdd.Factor([str(v)], np.exp(generator.uniform(-0.5, 0.5) * signs)) for v in range(cells)
    ]
    factors += [
        aomdd.Factor(map(str, edge), np.exp(generator.uniform(-1, 1) * np.outer(signs, signs)))
        for edge in edges
    ]
    return aomdd.Model(dict.fromkeys(map(str, range(cells)), 2), factors)


def warm_up() -> None:
    """Load Numba, which a process does once."""
    aomdd.compile(aomdd.read(CORPUS / "bayes/andes.bif.gz")).marginals()


def agree(condition: object, what: str) -> None:
    if not condition:
        raise SystemExit(f"the answers differ: {what}")


def geometric_mean(values: Iterable[float]) -> float:
    logarithms = list(map(math.log, values))
    return math.exp(sum(logarithms) / len(logarithms))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    def cell(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        return f"{value:,}" if isinstance(value, int) else str(value)

    print(f"\n### {title}\n")
    for row in (header, ["---", *["---:"] * (len(header) - 1)], *rows):
        print(f"| {' | '.join(map(cell, row))} |", flush=True)
