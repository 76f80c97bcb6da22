"""How the test's critical value changes across a piece, so that climbs aim at the boundary that tests will find.

A screen's margin is measured against a rough critical value. The true one is higher where more observations have
several predictions, and a search that took it for constant would creep along a ridge, one test at a time.
"""

from dataclasses import dataclass, replace

import numpy as np

from raysearch.moments.misses import Misses
from raysearch.search import tuning
from raysearch.search.frame import Frame
from raysearch.search.history import History
from raysearch.support.arrays import Floats

_LEAST_DIVISOR = 1e-9  # for a test that a regression fits exactly


@dataclass(frozen=True)
class Tilt:
    """The margin at which a test flips, less that at `origin`: a plane, which is level beyond `least` and `most`."""

    origin: Floats
    slope: Floats
    least: float = 0.0
    most: float = 0.0

    @classmethod
    def none(cls, origin: Floats) -> "Tilt":
        """A critical value that is the same everywhere."""
        return cls(origin, np.zeros(len(origin)))

    @classmethod
    def fit(cls, own: History, origin: Floats, frame: Frame) -> "Tilt":
        """From a piece's evaluations. Tests far from the boundary stop after too few draws to place it."""
        tests = own[np.abs(own.margin - own.margin_limit) < tuning.TILT_TESTS_WITHIN]
        if len(tests) < tuning.FEWEST_TILT_TESTS:
            return cls.none(origin)
        in_frame = _ridge_slopes(frame.steps(tests.points - origin), tests.margin_limit)
        slope = frame.steps(np.eye(len(origin))) @ in_frame
        # The critical value levels off along a ridge, so a plane that went on rising would lead climbs far outside.
        seen = (tests.points - origin) @ slope
        spread = tests.margin_limit - np.mean(tests.margin_limit - seen)
        least, most = max(seen.min(), spread.min()), min(seen.max(), spread.max())
        return cls(origin, slope, min(least, 0.0), max(most, 0.0))

    def at(self, points: Floats) -> Floats:
        """Its height at each point."""
        return np.clip((points - self.origin) @ self.slope, self.least, self.most)

    def removed_from(self, rows: History) -> History:
        """The evaluations as they would be, had the rough critical value followed the tilt."""
        heights = self.at(rows.points)
        scaled = (
            None if misses is None else Misses.of(*(side * np.exp(-height) for side in misses))
            for misses, height in zip(rows.misses, heights, strict=True)
        )
        misses = np.fromiter(scaled, object, len(rows))
        return replace(rows, margin=rows.margin - heights, margin_limit=rows.margin_limit - heights, misses=misses)


def _ridge_slopes(steps: Floats, limits: Floats) -> Floats:
    """The ridge regression that best predicts each test from the others, or 0 if a mean does nearly as well."""
    count, centred = len(limits), limits - limits.mean()
    left, sizes, right = np.linalg.svd(steps - steps.mean(axis=0), full_matrices=False)
    best, least_error = np.zeros(steps.shape[1]), tuning.TILT_ERROR * np.mean((centred / (1 - 1 / count)) ** 2)
    for penalty in tuning.TILT_PENALTIES:
        kept = sizes**2 / (sizes**2 + penalty)
        leverages = 1 / count + left**2 @ kept
        residuals = centred - left @ (kept * (centred @ left))
        if (error := np.mean((residuals / np.maximum(1 - leverages, _LEAST_DIVISOR)) ** 2)) < least_error:
            best, least_error = (centred @ left * sizes / (sizes**2 + penalty)) @ right, error
    return best
