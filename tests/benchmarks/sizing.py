import os
import re

import numpy as np

from raysearch.study.replication import Cell, Replicator, ReplicatorRecipe
from tests.helpers.sizes import DESIGNS, FORMS, MOMENT_DESIGNS, TARGET_DESIGNS, target_verdicts

REPLICATIONS = int(os.environ.get("REPLICATIONS", "1000"))
SELECTIONS = ("worst_moments", "worst")


def _rates(problem, selection):
    """Of `moments` and of `both`, on the same samples."""
    recipe = ReplicatorRecipe(problem.model_recipe, problem.blocks, problem.theta(), [0.95], 1)
    replicator, rejected = Replicator(problem.model, recipe), {"moments": 0, "both": 0}
    settings = problem.job.test.model_copy(update={"draws": 99, "statistic": "both"})
    for number in range(REPLICATIONS):
        tester = replicator.simulate(Cell(problem.tester.size, {}, selection, problem.theta(), "", settings), number)
        for statistic in rejected:
            tester.settings = tester.settings.model_copy(update={"statistic": statistic})
            rejected[statistic] += not replicator.decide(tester)[0]
    return [count / REPLICATIONS for count in rejected.values()]


def size():
    """Rejections of the truth at α = 0.05 with 99 draws: moments and both, under each adversary. DESIGNS is a regex."""
    print(f"{'design':42}{'n':>5}" + "".join(f"{selection:>16}" for selection in SELECTIONS))
    for name, (build, _) in (DESIGNS | MOMENT_DESIGNS | FORMS).items():
        if not re.search(os.environ.get("DESIGNS", ""), name):
            continue
        problem = build()
        rates = [rate for selection in SELECTIONS for rate in _rates(problem, selection)]
        print(f"{name:42}{problem.tester.size:5}" + "".join(f"{rate:8.3f}" for rate in rates), flush=True)


def size_of_each():
    """The same for each parameter's own test, against its own adversary: the least and the greatest rate."""
    designs = {name: build for name, (build, _) in (DESIGNS | MOMENT_DESIGNS).items()} | TARGET_DESIGNS
    for name, build in designs.items():
        rates = np.mean(list(target_verdicts(problem := build(), 0.05, 99, REPLICATIONS)), axis=0)
        print(
            f"{name:24}{problem.tester.size:5}{len(rates):3} parameters{rates.min():8.3f}{rates.max():8.3f}", flush=True
        )
