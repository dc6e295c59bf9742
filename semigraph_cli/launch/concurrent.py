"""Run several jobs on one evaluator at once. Five seeds alone would leave a core idle at the end of each job."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial

from threadpoolctl import threadpool_limits

from ..experiment.memory import policies_that_fit
from ..experiment.pool import Advance, run_all
from ..experiment.protocol import planned_rounds
from ..experiment.runner import Progress
from .job import Job, threads_for, write_job


def run_together(jobs: list[Job], what: str, progress: Progress) -> None:
    """Run jobs that differ only in the graph that their policies see, dividing the threads of one between them."""
    config, evaluator = jobs[0].config, jobs[0].evaluator
    assert evaluator is not None
    fitting = policies_that_fit(config, evaluator.size(), 1)
    threads, planned = threads_for(config, fitting, 1), planned_rounds(config)
    at_once = min(threads, len(jobs))
    protocol = replace(config.protocol, jobs=threads // at_once)

    def run(job: Job, advance: Advance) -> None:
        played: list[int] = []

        def count(rounds: int) -> None:
            played.append(rounds)
            advance(rounds)

        own = replace(job.config, protocol=protocol)
        write_job(job._replace(config=own, neighbours=at_once, progress=lambda *_: nullcontext(count)))
        advance(max(0, planned - sum(played)))  # what came from the cache

    with threadpool_limits(1), progress(what, planned * len(jobs)) as advance:
        run_all([partial(run, job) for job in jobs], at_once, advance)
