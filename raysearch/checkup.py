"""What a job would do, and roughly what it would cost."""

import time
from dataclasses import dataclass

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from raysearch.inference.result import TestResult
from raysearch.inference.stopping import Tally
from raysearch.problem import Problem
from raysearch.progress import clock
from raysearch.single import run_test

_TIMED_DRAWS = 16
_SHOWN_BLOCKS = 12


@dataclass(frozen=True)
class Checkup:
    read: str
    blocks: pd.DataFrame
    parameters: pd.DataFrame
    settings: str
    start: TestResult
    test_seconds: float  # near the boundary, where tests are dearest
    screen_seconds: float
    evaluations: int  # at most, once there is a first point
    search_seconds: float
    worker_bytes: int

    def __repr__(self) -> str:
        hidden = len(self.blocks) - _SHOWN_BLOCKS
        return "\n".join(
            [
                self.read,
                "",
                f"{self.blocks['observations'].sum():,} observations in {len(self.blocks):,} configurations:",
                self.blocks.head(_SHOWN_BLOCKS).to_string()
                + (f"\n... and {hidden:,} smaller ones" if hidden > 0 else ""),
                "",
                self.parameters.to_string(na_rep=""),
                "",
                self.settings,
                f"At the start values, {self.start!r}",
                *([] if self.start.accepted else ["The run will first search for an accepted point."]),
                "",
                f"A test near the boundary takes about {clock(self.test_seconds)} of CPU, "
                f"and a screen {clock(self.screen_seconds)}.",
                f"Up to {self.evaluations:,} evaluations: about {clock(self.search_seconds)} of CPU in all.",
                f"Each worker reserves {self.worker_bytes / 1e9:.1f} GB of memory.",
            ]
        )


def check_problem(problem: Problem) -> Checkup:
    job, table, theta = problem.job, problem.table, problem.theta()
    problem.starts()
    start = run_test(problem, None)
    with threadpool_limits(1):
        evaluation = problem.tester.at(theta)
        evaluation.screen()  # so that compiling is not timed
        count = min(_TIMED_DRAWS, job.test.draws)
        boundary = Tally(job.test, float(np.quantile(evaluation.estimates(count).sum(axis=1), 0.9)))
        seconds = []
        for _ in range(2):
            began = time.process_time()
            for batch in problem.tester.batches(range(count)):
                timed = len(list(evaluation.draws(boundary, batch))) + batch.start
            seconds.append((time.process_time() - began) / timed)
        began = time.process_time()
        type(evaluation)(problem.tester, theta).screen()
        screen_seconds = time.process_time() - began
    draws = min(job.test.draws, 12 / job.test.alpha) if job.test.stopping == "betting" else job.test.draws
    test_seconds, search = screen_seconds / 2 + draws * min(seconds), job.search
    if search.method == "paper":
        evaluations = min((search.rounds or 0) * (search.rays or 0) * search.tests_per_ray, search.max_tests or 10**18)
        each = 0.75 * test_seconds  # a ray's first steps land far from the boundary
    else:
        evaluations, each = search.max_tests or 0, screen_seconds + 0.15 * test_seconds
    sizes = pd.Series({block.name: len(block) for block in problem.blocks}).sort_values(ascending=False, kind="stable")
    return Checkup(
        f"{table.source} ({table.description}): {len(table):,} rows; read the columns {', '.join(table.digests)}.",
        sizes.to_frame("observations"),
        pd.DataFrame.from_dict(problem.space.to_settings(), "index").reindex(list(theta)),
        ", ".join(
            f"{key} = {getattr(job.test, key)}" for key in ("alpha", "draws", "stopping", "discrepancy", "reference")
        ),
        start,
        test_seconds,
        screen_seconds,
        evaluations,
        evaluations * each,
        problem.worker_bytes(),
    )
