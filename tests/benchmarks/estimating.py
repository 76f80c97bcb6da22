"""Estimates of large models that are wrong, in this process."""

import os

import numpy as np
import pandas as pd

import raysearch
from tests.benchmarks import carriers, panel, workload
from tests.helpers import forms


def _estimate(job, data):
    estimate, seconds = workload.timed(lambda: raysearch.estimate(job, data=data, workers=1, progress=False))
    print(f"{estimate}\n{seconds / 60:.1f} CPU-minutes.\n", flush=True)
    return estimate.intervals()[["estimate", "lower", "upper"]]


def _airline():
    starts = [panel.TRUTH, workload.INSIDE, {}][: int(os.environ.get("STARTS", "3"))]
    data = workload.panel()
    tables = [_estimate({"model": workload.MODEL, "parameters": forms.starting_at(own)}, data) for own in starts]
    apart = pd.concat([(table - tables[0]).abs().max(axis=1) / (table.upper - table.lower) for table in tables])
    print(f"From {len(starts)} starts, the tables differ by at most {apart.max():.1%} of a width.")


def _carriers():
    def alone(size, presence, rng):
        """The model lacks the curvature and the interaction, and adds up the rivals' effects."""
        shocks = rng.standard_normal(presence.shape) + 0.6 * rng.standard_normal(size.shape)
        return 0.8 + size + 2 * presence - 0.4 * presence**2 + 0.5 * size * presence + shocks

    def effect(_, rivals):
        return -0.9 * np.sqrt(len(rivals))

    _estimate({"model": carriers.MODEL}, forms.long_markets(2700, forms.CARRIERS, alone=alone, effect=effect))


def estimates():
    """Six simulated carriers with a wrong payoff, and the airline model on the panel from several STARTS."""
    models = {"carriers": _carriers, "airline": _airline}
    for name in os.environ.get("MODELS", " ".join(models)).split():
        models[name]()
