"""A bracket model's values, apart from how people choose to report them."""

import numpy as np

from raysearch.models.bracket.model import BracketRegression
from raysearch.models.bracket.reporting import AnyBracket, CutPoints
from raysearch.models.predictions import OPEN, Discrete, Interval, Listed, Prediction
from raysearch.models.protocol import Model, Theta
from raysearch.support.arrays import Floats


class Answers(Model):
    """Its one outcome is the number of the value's bracket, the censored value, or else the value itself.

    Nobody declines to answer. Values are on the regression's scale, so after any logarithm.

    Attributes:
        brackets: How many there are, or 0 without cut points.
        limit_columns: Those of the data that hold cut points, codes or a divisor.
    """

    def __init__(self, regression: BracketRegression) -> None:
        self._regression = regression
        self._rule = rule = regression._rule
        self._is_open = isinstance(rule, AnyBracket)
        self.brackets = regression._cuts + 1 if isinstance(rule, CutPoints) else 0
        self.limit_columns = regression._scale.columns
        self.parameters = regression.parameters
        self.outcomes = ["value"] if self._is_open else rule.names

    def provides(self, method: str) -> bool:
        """Probabilities exist only with cut points."""
        return super().provides(method) and (method != "probabilities" or self.brackets > 0)

    def predict(self, theta: Theta, x: Floats, u: Floats) -> Prediction:
        """One outcome for each row."""
        sets = self._regression.predict(theta, x, self._regression.latent(theta, x, u))
        if isinstance(sets, Interval):
            return Listed(sets.upper[:, :1], np.arange(len(x) + 1))
        return self._answered(sets) if isinstance(sets, Discrete) else sets

    def probabilities(self, theta: Theta, x: Floats) -> tuple[Discrete, Floats]:
        """Of each bracket."""
        sets, chances = self._regression.probabilities(theta, x)
        return self._answered(sets), chances

    def _answered(self, sets: Discrete) -> Discrete:
        return Discrete(sets.support[: self.brackets], sets.allowed[:, : self.brackets])

    def allowed_by(self, reported: Floats) -> Listed:
        """The outcomes that each of the regression's own leaves possible. Of a range, its ends."""
        if self._is_open:
            ends = np.where(np.abs(reported) >= OPEN, np.copysign(np.inf, reported), reported)
            return Listed(ends.reshape(-1, 1), 2 * np.arange(len(reported) + 1))
        if not self.brackets:
            return Listed(reported, np.arange(len(reported) + 1))
        numbers = np.arange(self.brackets)
        return Discrete(numbers, (reported == numbers) | (reported < 0)).listed()
