"""The large-sample test of the fit on the samples of the studies in jobs/estimates."""

import numpy as np

from raysearch.commands.workers import TaskRunner, in_process
from raysearch.estimation.best_fit import find_best_fit
from raysearch.estimation.evaluations import Criteria
from raysearch.estimation.procedure import _tested, starts_for
from raysearch.problem.parameters import parameter_space
from raysearch.study.design import Study
from tests.helpers.processes import ROOT


def p_values_of_the_fit(name, replications):
    """The intervals are left out, since they take most of an estimate's time."""
    study = Study(ROOT / "jobs" / "estimates" / f"{name}.toml")
    coverer, p_values = study.coverer_recipe().build(), []
    for replication in range(replications):
        tester = coverer.sample(study.cells[0], replication)
        space = parameter_space(tester.model, study.file.parameters)
        starts = starts_for(tester.model, [cached.block for cached in tester.blocks], space, [space.start])
        fit = find_best_fit(Criteria(TaskRunner(in_process(tester)), space, "whitened"), starts)
        p_values.append(_tested(fit).p_value)
    return np.array(p_values)
