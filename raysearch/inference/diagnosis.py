"""A close look at one θ, kept in the run folder so that a report needs neither the data nor the model."""

from collections import defaultdict
from typing import Any

import numpy as np

from raysearch.inference.tester import Tester
from raysearch.models.predictions import OPEN, Interval, as_listed
from raysearch.models.protocol import Theta
from raysearch.models.view.network import predict_sample
from raysearch.montecarlo.randomness import Purpose
from raysearch.montecarlo.stopping import Level
from raysearch.support.arrays import Floats

_DRAWS = 100
_SAMPLES = 20
_MOST_ROWS = 10**6
_LARGE_SAMPLE, _FEW_DRAWS = 1000, 30  # transport's draws are dear in a large sample


def diagnose(tester: Tester, theta: Theta) -> dict[str, Any]:
    """The statistic among its draws, by block where it is transport's, and the outcomes' means."""
    statistic = _transport if tester.settings.uses_transport else _among_draws
    return {"theta": dict(theta), **statistic(tester, theta), "outcomes": _outcome_means(tester, theta)}


def _among_draws(tester: Tester, theta: Theta) -> dict[str, Any]:
    name = tester.settings.statistic
    observed = tester.statistic(name, theta)
    draws = observed.draws(Level(observed.statistic), range(min(_DRAWS, tester.settings.draws)))
    values = [draw.upper for draw in draws]
    return {"name": name.removesuffix("s"), "statistic": observed.statistic, "draws": values, "blocks": []}


def _transport(tester: Tester, theta: Theta) -> dict[str, Any]:
    transport = tester.transport_at(theta)
    draws = transport.estimates(min(_DRAWS if tester.size <= _LARGE_SAMPLE else _FEW_DRAWS, tester.settings.draws))
    observed = transport.estimated_statistic()
    by_block = draws.mean(axis=0).tolist() if draws.shape[1] == len(observed) else [None] * len(observed)
    return {
        "name": "transport",
        "statistic": float(observed.sum()),
        "draws": draws.sum(axis=1).tolist(),
        "blocks": [
            {"block": cached.block.name, "observations": cached.size, "observed": share, "simulated": simulated}
            for cached, share, simulated in zip(tester.blocks, observed.tolist(), by_block, strict=True)
        ],
    }


def _outcome_means(tester: Tester, theta: Theta) -> list[dict[str, Any]]:
    """Each outcome's observed mean, and the range of simulated means over selections and samples."""
    samples = int(np.clip(_MOST_ROWS // tester.size, 2, _SAMPLES))
    totals: dict[str, Floats] = defaultdict(lambda: np.zeros((4, samples)))
    for cached in tester.blocks:
        outcomes = cached.block.outcomes
        sums = np.empty((4, samples, outcomes.shape[1]))
        sums[0], sums[1] = cached.size, outcomes.sum(axis=0)
        for sample in range(samples):
            shocks = cached.shocks(Purpose.PILOT, range(sample, sample + 1))
            sets = predict_sample(tester.law, theta, cached.block, shocks)
            if isinstance(sets, Interval):
                least = sets.lower
                most = sets.upper
            else:
                listed = as_listed(sets)
                least, most = (pick.reduceat(listed.outcomes, listed.starts[:-1]) for pick in (np.minimum, np.maximum))
            sums[2, sample], sums[3, sample] = least.sum(axis=0), most.sum(axis=0)
        for place, name in enumerate(cached.block.named_outcomes()):
            totals[name] += sums[:, :, place]
    return [
        {
            "outcome": name,
            "observed": float(observed[0] / size[0]),
            "simulated_lower": float(least.min() / size[0]),
            "simulated_upper": float(most.max() / size[0]),
        }
        for name, (size, observed, least, most) in sorted(totals.items())
        if np.abs([least, most]).max() < OPEN**0.5  # an end that may be open has no mean
    ]
