"""The sample of `clusters.toml`."""

import numpy as np
import pandas as pd


def clustered(size, rng):
    """Half of the covariate's variance and 30% of the shock's are common to each of 50 clusters."""
    cluster = np.arange(size) % 50
    x, shock = (
        np.sqrt(share) * rng.standard_normal(50)[cluster] + np.sqrt(1 - share) * rng.standard_normal(size)
        for share in (0.5, 0.3)
    )
    is_one = 0.2 + 0.5 * x + shock > 0
    ends = {"lower": np.where(is_one, 0, np.nan), "upper": np.where(is_one, np.nan, 0)}
    return pd.DataFrame({"x": x, "cluster": cluster, **ends})
