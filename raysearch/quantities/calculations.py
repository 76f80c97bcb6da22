"""The numbers of each kind of table, as functions of θ."""

from typing import NamedTuple

import numpy as np

from raysearch.job.settings import SelectionRule
from raysearch.models.entry import EntryGame
from raysearch.models.protocol import Theta
from raysearch.models.view import Law, assuming
from raysearch.quantities.contraster import Contraster
from raysearch.quantities.contrasts import Contrast
from raysearch.quantities.families import Bound
from raysearch.quantities.means import quotient
from raysearch.support.arrays import Floats


class Levels(NamedTuple):
    """Each measure's mean, as things are."""

    contrast: Contrast

    def bind(self, law: Law, copy: int) -> Bound:
        """Ready for any θ."""
        contraster = Contraster(self.contrast, law, copy)
        return Bound(lambda theta: contraster(theta).before, contraster.is_simulated)


class Effects(NamedTuple):
    """Each measure's scaled change. An elasticity is that over the measure's mean."""

    contrast: Contrast
    as_elasticities: bool

    def bind(self, law: Law, copy: int) -> Bound:
        """Ready for any θ."""
        contraster = Contraster(self.contrast, law, copy)

        def effects(theta: Theta) -> Floats:
            found = contraster(theta)
            return quotient(found.change, (found.before + found.after) / 2) if self.as_elasticities else found.change

        return Bound(effects, contraster.is_simulated)


class Counterfactual(NamedTuple):
    """The first `shown` measures before, after and in their change, and then any moves.

    If other observations are compared, `others` has those before, and nothing ties the two selections.
    """

    contrast: Contrast
    others: Contrast | None
    shown: int
    rule: SelectionRule | None

    def bind(self, law: Law, copy: int) -> Bound:
        """Ready for any θ."""
        law = Law(assuming(law.model, self.rule))
        contraster = Contraster(self.contrast, law, copy)
        of_others = self.others and Contraster(self.others, law, copy)

        def numbers(theta: Theta) -> Floats:
            before, after, change, moves = contraster(theta)
            if of_others:
                before = of_others(theta).before
                change = after - before[:, ::-1]
            return np.vstack([before[: self.shown], after[: self.shown], change[: self.shown], moves])

        return Bound(numbers, contraster.is_simulated)


class Thresholds(NamedTuple):
    """Bresnahan and Reiss's S_N, the least size at which N firms break even, and then S_(N+1)/(N + 1) over S_N/N.

    `covariates` has the markets' mean `x` at each of the rising `sizes`.
    """

    sizes: Floats
    covariates: Floats
    has_ratios: bool

    def bind(self, law: Law, copy: int) -> Bound:
        """Ready for any θ."""
        game = law.model
        assert isinstance(game, EntryGame)

        def thresholds(theta: Theta) -> Floats:
            found = np.array([self._break_even(own) for own in game.payoffs_by_number(theta, self.covariates).T])
            if self.has_ratios:
                per_firm = found / np.arange(1, len(found) + 1)
                with np.errstate(divide="ignore", invalid="ignore"):
                    found = np.append(found, per_firm[1:] / per_firm[:-1])
            return np.column_stack([found, found])

        return Bound(thresholds, False)

    def _break_even(self, payoffs: Floats) -> float:
        first = int(np.argmax(payoffs >= 0))
        if payoffs[first] < 0:
            return np.inf
        if first == 0:
            return 0.0 if self.has_ratios else -np.inf
        return float(np.interp(0.0, payoffs[first - 1 : first + 1], self.sizes[first - 1 : first + 1]))
