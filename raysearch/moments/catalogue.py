"""Which moments a job has: its features crossed with its instruments, less those that it leaves out."""

import re
from collections.abc import Sequence

import numpy as np

from raysearch.errors import InputError, suggestion
from raysearch.moments.instruments import build_instruments, cell_instruments
from raysearch.support.arrays import Flags, Floats, Ints


class Catalogue:
    """Arrays of moments are (instruments, features), flattened. It depends on covariates, and on no outcome."""

    def __init__(
        self,
        features: Sequence[str],
        columns: dict[str, Floats],
        cell_starts: Ints,
        omitted: Sequence[str],
        joint: bool,
        by_cell: bool = False,
        is_sharp: bool = False,
        leading: int | None = None,
    ) -> None:
        """`columns` are the raw instruments. Without `joint` there is no sum of squares.

        With `by_cell`, discrete columns give each of their cells its own moments, and there are no others. With
        `is_sharp`, they get them beside the others. If only some `leading` features are joint, there are no columns.
        """
        self.features = features
        cells = cell_instruments(columns, cell_starts, len(features)) if by_cell else None
        self.instruments = cells or build_instruments(columns, cell_starts, len(features), is_sharp)
        self.joint_instruments = 1 if leading else self.instruments.joint * joint
        self.names = [feature + suffix for suffix in self.instruments.suffixes for feature in features]
        self.rows = np.repeat(self.instruments.rows, len(features))
        used = ~self._matches(omitted)
        used[: len(features)] &= cells is None  # the constant is the sum of the cells
        if not used.any():
            raise InputError("test.omit_features leaves no moment. Keep at least one.")
        self.single = np.flatnonzero(used)
        self.joint = self.single[self.single < (leading or self.joint_instruments * len(features))]

    def _matches(self, patterns: Sequence[str]) -> Flags:
        """A pattern names a feature, and so all its moments, or one moment. A * stands for any text."""
        features = list(self.features) * len(self.instruments.suffixes)
        matched = np.zeros(len(self.names), dtype=bool)
        for pattern in patterns:
            fits = re.compile(".*".join(map(re.escape, pattern.split("*"))), re.DOTALL).fullmatch
            hits = [bool(fits(feature) or fits(name)) for feature, name in zip(features, self.names, strict=True)]
            if not any(hits):
                raise InputError(
                    f"test.omit_features names '{pattern}', which is no feature or moment of this model. "
                    + suggestion(pattern, self.names)
                )
            matched |= hits
        return matched
