"""A model that is given only as moment inequalities and equalities, as in work on revealed preference."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from raysearch.job.table import Table
from raysearch.models.protocol import Block, Model, Theta


class Inequalities(Model):
    """The base of a model that has parameters and moments, and no shocks. Only `estimate` takes it.

    Derive from it, set `parameters`, and write `inequalities`, `equalities` or both. As in a `Model`, `constraints` may
    limit θ further, and keys of the job's `[model]` table go to `__init__`.

    Attributes:
        parameters: A `Parameter` for each name.

    Examples:
        A mean that lies between those of two columns:

        >>> class Between(raysearch.Inequalities):
        ...     parameters = {"mean": raysearch.Parameter()}
        ...
        ...     def inequalities(self, theta, data):
        ...         return {"above": theta["mean"] - data["low"], "below": data["high"] - theta["mean"]}
        >>> data = pd.DataFrame({"low": np.linspace(0, 2, 100), "high": np.linspace(2, 4, 100)})
        >>> row = raysearch.estimate({"model": Between()}, data=data).intervals().loc["mean"]
        >>> round(float(row.estimate_lower)), round(float(row.estimate_upper))
        (1, 3)
    """

    def inequalities(self, theta: Theta, data: pd.DataFrame) -> Mapping[str, ArrayLike]:
        """Named arrays with a number for each row of `data`. At the true θ, each has a mean of at least 0."""
        return {}

    def equalities(self, theta: Theta, data: pd.DataFrame) -> Mapping[str, ArrayLike]:
        """Optional: the same, with means of 0."""
        return {}

    def blocks(self, data: Table) -> list[Block]:
        """One block. A row's outcome is its number, and its covariate a digest by which a change in it is noticed."""
        digests = pd.util.hash_pandas_object(data.frame.astype(str), index=False).to_numpy()
        rows = np.arange(len(data))
        return [Block("all", digests[:, None].astype(np.float64), rows[:, None].astype(np.float64), 1, rows=rows)]

    def regressors(self, x: np.ndarray) -> Mapping[str, np.ndarray]:
        """Nothing is known of what the coefficients multiply."""
        return {}


def observed_rows(data: pd.DataFrame, block: Block) -> pd.DataFrame:
    """The rows of `data` that an `Inequalities` block has, in their order, each as often as it is there."""
    return data.iloc[np.sort(block.outcomes[:, 0]).astype(np.int64)]
