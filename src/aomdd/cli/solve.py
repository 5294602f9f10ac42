"""Answer the command's questions with a solver."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import aomdd
from aomdd.cli.context import QueryContext
from aomdd.cli.display import number, table, value_text
from aomdd.cli.job import Job
from aomdd.cli.options import Flags
from aomdd.cli.questions import QUESTIONS, WITH_BOUNDS, Answer
from aomdd.cli.watch import answer_on_abort, tell
from aomdd.queries.results import Bounds
from aomdd.support.budget import unlimited
from aomdd.support.errors import AomddError
from aomdd.support.memory import release_freed_memory

if TYPE_CHECKING:
    from aomdd.solving.work import WorkEstimate

_LEAST_SECONDS_TO_ANNOUNCE = 0.2
_MOST_ANNOUNCEMENTS = 5


@contextmanager
def client_of(options: Flags) -> Iterator[Any]:
    """Yield a Dask client that is connected to `--scheduler`, or None without that flag."""
    if not options.scheduler:
        yield None
        return
    from aomdd.support import cluster

    with cluster.connected(options.scheduler) as client:
        yield client


@contextmanager
def _solver_for(job: Job) -> Iterator[aomdd.Solver]:
    """Yield a solver for the job's model, which is set up as the flags say."""
    model, threads = job.require_model("aomdd solve"), job.options.threads
    release_freed_memory()
    with client_of(job.options) as client:
        yield aomdd.Solver(model, job.semiring, threads=threads, client=client, **job.ordering)


def answer_with_solver(job: Job, names: list[str]) -> dict[str, Answer]:
    """Return the answers to these questions, in the order in which they were asked."""
    from aomdd.solver import solver_backend

    with _solver_for(job) as solver:
        solver_backend(solver).engine.announce = _WorkAnnouncer()
        context = QueryContext(job, solver, job.evidence)
        in_turn = sorted(names, key=lambda name: QUESTIONS[name].solver_turn or 0)
        answers = {name: QUESTIONS[name].answer(context) for name in in_turn}
    return {name: answers[name] for name in names}


def write_bounds(job: Job, names: list[str], write: Callable[[dict[str, Answer]], None]) -> None:
    """Tighten the bounds for one question, and write them when they meet or the work is stopped."""
    from aomdd.solver import solver_backend

    subject = QUESTIONS[names[0]].bounds
    if len(names) > 1 or subject is None:
        raise AomddError(f"--bounds takes one of {', '.join(WITH_BOUNDS)}, not {','.join(names)}")
    (name,), (kind, title) = names, subject
    with (
        _solver_for(job) as solver,
        solver_backend(solver).anytime_bounds(kind, job.evidence) as bounds,
    ):
        title = f"log10 of {title}" if bounds.in_logarithms else title
        text = (
            number if bounds.in_logarithms or kind == "count" else partial(value_text, job.semiring)
        )

        def finish() -> None:
            with unlimited():
                write({name: _as_answer(title, bounds.latest, text)})

        with suppress(KeyboardInterrupt), answer_on_abort(finish):
            bounds.run()
        finish()


def _as_answer(title: str, bounds: Bounds, text: Callable[[Any], str]) -> Answer:
    data: dict[str, Any] = {
        "bounds": {key: getattr(bounds, key) for key in ("lower", "upper", "exact")}
    }
    ends = f"{text(bounds.lower)} to {text(bounds.upper)}"
    lines = [f"Bounds on {title}: {f'{text(bounds.lower)}, exact' if bounds.exact else ends}"]
    if bounds.assignment is not None:
        data["assignment"] = bounds.assignment
        lines += ["The best assignment found:", *table(bounds.assignment.items())]
    return Answer(data, lambda: lines)


class _WorkAnnouncer:
    """Tells the user what each large part of the work is expected to take, before it begins."""

    def __init__(self) -> None:
        self._announced: set[str] = set()

    def __call__(self, work: WorkEstimate) -> None:
        is_new = str(work) not in self._announced and len(self._announced) < _MOST_ANNOUNCEMENTS
        if is_new and (work.seconds >= _LEAST_SECONDS_TO_ANNOUNCE or work.slice_count > 1):
            self._announced.add(str(work))
            tell(f"expecting {work}")
