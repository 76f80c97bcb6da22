"""Andrews-Shi (AS) and Chernozhukov-Chetverikov-Kato (CCK) on Li and Henry's interval design, with their tuning."""

import itertools
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

from raysearch.results.plots import power_curves
from raysearch.study.design import Study

BOOTSTRAPS = 1000
EPSILON = 0.05
GRID = np.linspace(-2, 2, 101)


def _moments(y, lower, upper, slope):
    """(n, 202) functions whose conditional means are not negative under the null."""
    below, ends = y[:, None] <= GRID, np.sort(slope * np.column_stack([lower, upper]), axis=1)
    return np.hstack([below - ndtr(GRID - ends[:, 1:]), ndtr(GRID - ends[:, :1]) - below]).astype(np.float32)


def _cubes(lower, upper):
    """The rows and weight of each non-empty cube of sides 1/2, 1/4 and 1/6: up to 11,312 inequalities in all."""
    centred = np.column_stack([lower - lower.mean(), upper - upper.mean()])
    values, vectors = np.linalg.eigh(np.cov(centred.T))
    unit = ndtr(centred @ (vectors / np.sqrt(np.maximum(values, 1e-12))) @ vectors.T)
    for r in (1, 2, 3):
        cube = np.minimum(unit * 2 * r, 2 * r - 1).astype(int) @ [2 * r, 1]
        for number in np.unique(cube):
            yield np.flatnonzero(cube == number), 1 / (r**2 + 100) / (2 * r) ** 2


def _resamples(size, rng):
    """Weights of the sample itself, then of Efron's bootstrap samples."""
    return (
        np.vstack([np.ones(size), rng.multinomial(size, np.full(size, 1 / size), BOOTSTRAPS)]).astype(np.float32) / size
    )


def andrews_shi(y, lower, upper, slope, rng, alpha=0.05):
    """Whether the CvM statistic with the MMM function rejects, at its GMS critical value."""
    size, moments = len(y), _moments(y, lower, upper, slope)
    weights = _resamples(size, rng)
    kappa, shift = np.sqrt(0.3 * np.log(size)), np.sqrt(0.4 * np.log(size) / np.log(np.log(size)))
    overall = np.maximum(weights @ moments**2 - (weights @ moments) ** 2, 1e-12)
    totals = np.zeros_like(overall)
    for rows, weight in _cubes(lower, upper):
        means = weights[:, rows] @ moments[rows]
        variances = np.maximum(weights[:, rows] @ moments[rows] ** 2 - means**2, 0) + EPSILON * overall
        slack = np.sqrt(size) * means[0] > kappa * np.sqrt(variances[0])
        means[1:] += (slack * shift * np.sqrt(overall[0] / size)).astype(np.float32) - means[0]
        totals += weight * size * np.minimum(means, 0) ** 2 / variances
    statistics = (totals[:, :101] + totals[:, 101:]).max(axis=1)
    return bool(statistics[0] > np.quantile(statistics[1:], 1 - alpha) + 1e-6)


def chernozhukov_chetverikov_kato(y, lower, upper, slope, rng, alpha=0.05, beta=0.001):
    """Whether the largest t-statistic rejects, at the two-step bootstrap critical value.

    Variances get AS's floor. Without it, a cube in which an indicator never varies gives a huge statistic at the truth.
    """
    size, violations = len(y), -_moments(y, lower, upper, slope)
    weights, parts, floor = _resamples(size, rng), [], EPSILON * violations.var(axis=0)
    for rows, _ in _cubes(lower, upper):
        means = weights[:, rows] @ violations[rows]
        deviations = np.sqrt(np.maximum((violations[rows] ** 2).sum(axis=0) / size - means[0] ** 2, 0) + floor)
        means[1:] -= means[0]
        parts.append(means * np.divide(size**0.5, deviations, out=np.zeros_like(deviations), where=deviations > 0))
    scores = np.hstack(parts)
    selected = scores[0] > -2 * np.quantile(scores[1:].max(axis=1), 1 - beta)
    return bool(scores[0].max() > np.quantile(scores[1:].max(axis=1, where=selected, initial=0), 1 - alpha + 2 * beta))


RIVALS = {"AS": andrews_shi, "CCK": chernozhukov_chetverikov_kato}


def power(study):
    replicator, rows = study.recipe.build(), []
    cells = [cell for cell in study.cells if cell.variant == study.cells[0].variant]
    for cell, replication in itertools.product(cells, range(study.file.study.replications)):
        block = replicator.simulate(cell, replication).blocks[0].block
        for name, rejects in RIVALS.items():
            began = time.process_time()
            rejected = rejects(
                block.outcomes[:, 0], *block.covariates.T, study.null["slope"], np.random.default_rng(replication)
            )
            rows.append((cell.size, cell.truth["slope"], name, rejected, time.process_time() - began))
    table = pd.DataFrame(rows, columns=["n", "true_slope", "variant", "rejection_rate", "seconds"])
    table = table.groupby(["n", "true_slope", "variant"], as_index=False).mean()
    rate = table.rejection_rate
    return table.assign(level=0.95, standard_error=np.sqrt(rate * (1 - rate) / study.file.study.replications))


def compare(file, folder, plot):
    """Test the study's own simulated samples, and plot the rivals' power beside the study's. Their table is kept."""
    kept = Path(folder, "rivals.csv")
    if not kept.exists():
        power(Study(file)).to_csv(kept, index=False)
    both = pd.concat(map(pd.read_csv, (Path(folder, "summary.csv"), kept))).assign(design="", selection="")
    print(both.pivot(index=["n", "variant"], columns="true_slope", values="rejection_rate").round(2).to_string())
    print(both.groupby(["n", "variant"]).seconds.mean().to_string())
    power_curves(both, ["true_slope"]).savefig(plot, dpi=110)
