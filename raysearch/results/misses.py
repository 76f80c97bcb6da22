"""The table of how well each moment fits."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from raysearch.results.rendering import Sheet

WORST_MOMENTS = 5


def fit_table(moments: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """A row for each stored moment, the largest miss first."""
    columns = ["moment", "observed", "predicted_lower", "predicted_upper", "miss"]
    table = pd.DataFrame(moments, columns=columns).set_index("moment").astype(float)
    table = table.fillna({"predicted_upper": math.inf})  # that of an inequality
    return table.sort_values("miss", key=abs, ascending=False, kind="stable")


def fit_sheet(fit: pd.DataFrame, caption: str = "") -> Sheet:
    """Each moment's observed value, predicted range and miss."""
    ranges = zip(fit["predicted_lower"].map("{:.3g}".format), fit["predicted_upper"].map("{:.3g}".format), strict=True)
    columns = {
        "observed": fit["observed"].map("{:.3g}".format),
        "predicted": [lower if lower == upper else f"{lower} to {upper}" for lower, upper in ranges],
        "miss": fit["miss"].map("{:+.1f}".format),
    }
    return Sheet(pd.DataFrame(columns, fit.index).rename_axis(None), caption)


def worst_moments(fit: pd.DataFrame) -> Sheet:
    """The first rows of a fit."""
    return fit_sheet(fit.head(WORST_MOMENTS), "The moments that miss most, in standard deviations:")
