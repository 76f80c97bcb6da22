"""A study's rejection rates, with their Monte Carlo errors."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from raysearch.results.listing import UNFINISHED
from raysearch.results.rendering import csv
from raysearch.store.folder import Folder
from raysearch.study.design import Study

if TYPE_CHECKING:
    from raysearch.results.drawing import Picture


class StudyResult:
    """A study's rejection rates, from `raysearch.run_study`. It prints as a table.

    Attributes:
        table: A row for each setting and level. `coverage` is the share of replications that accept the null, and
            `standard_error` is its Monte Carlo error. A study of estimates has a row for each `parameter` and
            `value` too, with the share of large-sample intervals that cover it, and their median `lower` and `upper`.
        replications: A row for each replication and level.
        varied: The columns of `table` that hold true values which the study varies.
        state: "finished" or "stopped".
        path: The study's folder.

    Examples:
        >>> study = {"model": {"name": "bracket"}, "study": {"n": [20], "replications": 5}}
        >>> raysearch.run_study(study, "runs/study", overrides=["test.draws=19"]).table["replications"].tolist()
        [5]
    """

    def __init__(self, study: Study, replications: pd.DataFrame, path: str, state: str) -> None:
        self.path = path
        self.state = state
        self.varied = [f"true_{name}" for name in study.file.study.truth]
        cells = pd.DataFrame(
            {
                "n": cell.size,
                "design": ", ".join(f"{key} = {value:g}" for key, value in cell.design.items()),
                "selection": cell.selection,
                **{f"true_{name}": cell.truth[name] for name in study.file.study.truth},
                "variant": cell.variant,
            }
            for cell in study.cells
        )
        wanted = replications[replications["replication"] < study.file.study.replications]
        keys = ["level", "parameter", "value"] if study.estimates else ["level"]
        self.replications = wanted.sort_values(["cell", "replication", *keys], ignore_index=True)
        rates = (
            self.replications.astype({"accepted": "Float64"})
            .groupby(["cell", *keys])
            .agg(
                replications=("accepted", "count"),
                failed=("error", "count"),
                coverage=("accepted", "mean"),
                seconds=("seconds", "mean"),
            )
            .astype({"coverage": float})
        )
        rates.insert(3, "rejection_rate", 1 - rates["coverage"])
        rates.insert(4, "standard_error", np.sqrt(rates["coverage"] * rates["rejection_rate"] / rates["replications"]))
        if study.estimates:
            rates[["lower", "upper"]] = self.replications.groupby(["cell", *keys])[["lower", "upper"]].median()
        rates = rates.reset_index(keys)
        self.table = cells.join(rates, how="inner").reset_index(drop=True)
        if state != "finished":
            self.table["state"] = UNFINISHED

    def plot_power(self) -> "Picture":
        """Draw the rejection rate against the true value, as a Matplotlib figure."""
        from raysearch.results.plots import power_curves

        return power_curves(self.table, self.varied)

    def write(self, folder: Folder) -> None:
        """Write summary.csv into the folder, and power.png if a true value varies."""
        folder.write("summary.csv", csv(self.table, index=False).encode())
        if self.varied and len(self.table) and "parameter" not in self.table:
            folder.write("power.png", self.plot_power().png(130))

    def __repr__(self) -> str:
        failed = int(self.table["failed"].sum())
        table = self.table.drop(columns=[] if failed else ["failed"]).to_string(
            index=False, float_format="{:.3g}".format
        )
        ending = "Finished" if self.state == "finished" else "Stopped"
        error = (
            f"\nWarning: some replications failed. The first: {self.replications['error'].dropna().iloc[0]}"
            if failed
            else ""
        )
        return f"{ending}. The table is in {self.path}/summary.csv.\n{table}{error}"
