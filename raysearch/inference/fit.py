"""How well the model fits its moments at the best of some points, in a form that a run folder keeps."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from raysearch.inference.result import least_roomy_p_value
from raysearch.inference.tester import Tester
from raysearch.models.protocol import Theta
from raysearch.moments.catalogue import Catalogue
from raysearch.moments.ranges import Ranges
from raysearch.montecarlo.stopping import Tally, exceedance_threshold
from raysearch.support.arrays import Floats
from raysearch.support.rounding import rounded_up

_DRAWS_BESIDE_TRANSPORT = 199  # enough to say that moments clearly reject
_FEWEST_IN_THE_TAIL = 10  # draws above the critical value, where α is so small that those are too few


def assess_fit(tester: Tester, thetas: Sequence[Theta], are_accepted: bool = False) -> dict[str, Any]:
    """The test by moments alone at the θ that they fit best, and a row for each moment.

    Points that transport accepts need few draws. Otherwise a tolerance may be advised, and must suit the job's own.
    """
    theta = min(thetas, key=lambda theta: tester.moments_at(theta).misses().margin)
    moments = tester.moments_at(theta)
    settings = tester.settings
    draws = settings.draws
    if are_accepted and not settings.uses_moments:
        draws = min(draws, max(_DRAWS_BESIDE_TRANSPORT, math.ceil(_FEWEST_IN_THE_TAIL / settings.alpha)))
    tally = Tally(settings.model_copy(update={"stopping": "none", "draws": draws}), moments.statistic)
    values = [draw.upper for draw in tally.add_all(moments.draws(tally, range(draws)))]
    assert tally.critical_value is not None

    def tolerance_down_to(value: float) -> float:
        """The least that brings the statistic down to this value."""
        if exceedance_threshold(moments.distance) <= value:
            return 0.0
        return rounded_up((moments.distance - value) / math.sqrt(tester.size), 3)

    observed = np.sum([sums.sure[0] for sums in moments.observed_sums], axis=0)
    # Halfway from barely fitting to 1, which is about the median draw at the usual levels.
    ample_p_value = (least_roomy_p_value(settings.alpha) + 1) / 2
    return {
        "theta": dict(theta),
        "statistic": moments.statistic,
        "critical_value": tally.critical_value,
        "p_value": tally.p_value,
        "least_tolerance": tolerance_down_to(tally.critical_value),
        "ample_tolerance": tolerance_down_to(float(np.quantile(values, 1 - ample_p_value, method="lower"))),
        "moments": moment_rows(moments.catalogue, moments.ranges, observed),
    }


def moment_rows(catalogue: Catalogue, ranges: Ranges, sums: Floats) -> list[dict[str, Any]]:
    """A row for each single moment. `sums` are the data's, of all the catalogue's moments."""
    rows = catalogue.rows[catalogue.single]
    observed = sums[catalogue.single]
    below, above = np.maximum(ranges.misses(observed, observed), 0.0)
    columns = {
        "moment": [catalogue.names[place] for place in catalogue.single],
        "observed": (observed / rows).tolist(),
        "predicted_lower": (ranges.low / rows).tolist(),
        "predicted_upper": (ranges.high / rows).tolist(),
        "miss": (above - below).tolist(),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
