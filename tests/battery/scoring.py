"""Estimating on a design's samples, through the public call and with its defaults."""

import contextlib
import time

import numpy as np

import raysearch
from raysearch.commands.plans import TaskRunner
from raysearch.estimation.fitting import Fitting
from raysearch.estimation.procedure import starts_for
from raysearch.problem import Problem
from tests.battery.design import BEST_FIT, by_likelihood
from tests.battery.generator import design_of

_LARGE_SAMPLE = 50  # times the size of a design
_SAMPLES_BESIDE_THE_LIKELIHOOD = 30


def estimate(design, data):
    return raysearch.estimate(design.job, data=data, workers=1, progress=False)


def values_to_cover(name, seed):
    """A wrong model has no truth. Its intervals are for the value that it would give in the whole population."""
    design = design_of(name, seed)
    if design.covers != BEST_FIT:
        return design.covers
    data = design.draw(_LARGE_SAMPLE * design.size, np.random.default_rng(seed))
    if design.log_likelihood:
        table = estimate(design, design.draw(5000, np.random.default_rng(seed))).intervals()
        best = zip(
            table.index, by_likelihood(design, data, table.estimate, (table.upper - table.lower) / 20)[0], strict=True
        )
    else:  # its intervals are not needed, and would take most of the time
        estimator = Problem(design.job, data).estimator
        space = estimator.space
        plan = Fitting(estimator, lambda _: None).find(
            starts_for(estimator.law, estimator.blocks, space, []), space.start
        )
        best = zip(space.names, TaskRunner.here(estimator).follow(plan).place.point, strict=True)
    return {parameter: [value] for parameter, value in best}


def score(name, seed, number, covers):
    """A row for each value that the intervals of one sample should cover."""
    design = design_of(name, seed)
    data = design.draw(design.size, np.random.default_rng([seed, number, *name.encode()]))
    began = time.process_time()
    found = estimate(design, data)
    seconds = time.process_time() - began

    table = found.intervals()
    table["width"] = table.upper - table.lower
    table["over_likelihood"] = np.nan
    if design.log_likelihood and number < _SAMPLES_BESIDE_THE_LIKELIHOOD:
        with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):  # it may have no maximum
            table["over_likelihood"] = table.width / by_likelihood(design, data, table.estimate, table.width / 4)[1]
    shared = {"design": name, "n": design.size, "sample": number, "seconds": seconds}
    shared |= {
        "rejected": found.misfits,
        "warned": any("converge" in text or "failed" in text for text in found.warnings),
    }
    return [
        shared
        | {"parameter": parameter, "value": value, "lower": row.lower, "upper": row.upper}
        | {"covered": row.lower <= value <= row.upper, "over_likelihood": row.over_likelihood}
        | {"infinite": np.isinf(row.width), "stalled": "stalled" in (row.lower_status, row.upper_status)}
        for parameter, row in table.iterrows()
        for value in dict.fromkeys(covers[parameter])
    ]


def coverage(rows):
    """Of each value of each parameter of each design."""
    return rows.groupby(["design", "parameter", "value"], sort=False).covered.mean()


def line(rows, with_heading):
    """Of one design. The shares are those of its intervals, or of its samples."""
    covered = coverage(rows)
    cells = {
        "n": rows.n.iloc[0],
        "samples": rows["sample"].nunique(),
        "least": covered.min(),
        "median": covered.median(),
    }
    cells["width/ML"] = rows.over_likelihood.dropna().median()
    cells |= {name: rows[name].mean() for name in ("infinite", "stalled", "warned", "rejected")}
    cells |= {"CPU-s": rows.seconds.median(), "longest": rows.seconds.max()}
    heading = f"{'':24}" + "".join(f"{name:>9}" for name in cells) + "\n"
    return (
        heading * with_heading
        + f"{rows.design.iloc[0]:24}"
        + "".join(f"{round(cell, 3):9g}" for cell in cells.values())
    )
