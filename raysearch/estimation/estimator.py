"""What a worker holds for an estimate: the model and the sample, and the criteria that have been fixed from them."""

import functools
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from raysearch.estimation.criteria import Criterion, Distance, Fit, Likelihood
from raysearch.estimation.descent import Height, Place
from raysearch.estimation.instruments import without_idle_covariates
from raysearch.estimation.moments import Moments, PredictedMoments, StatedMoments
from raysearch.estimation.network import NetworkMoments
from raysearch.estimation.projection import SOFTNESS
from raysearch.estimation.sample import Sample, Survey
from raysearch.models.inequalities import observed_rows
from raysearch.models.protocol import Block, Theta
from raysearch.models.view import Law
from raysearch.models.view.network import predict_sample
from raysearch.quantities.definitions import Quantity
from raysearch.quantities.families import Member
from raysearch.quantities.measuring import Bounds, bounds_function
from raysearch.search.space import Space
from raysearch.support.arrays import Floats

_QUANTITY_SEED = 0
_COPIES_OF_A_FAMILY = 16  # of its simulation, at the best fit


class Anchor(NamedTuple):
    """All that fixes a criterion."""

    kind: Literal["likelihood", "data", "model"]  # the last two say where a distance takes its weights from
    point: tuple[float, ...] = ()  # at which the features and the weights are held
    draws: int = 0  # simulated observations
    softness: float = SOFTNESS  # the most that uneven selection can add to the criterion
    correction: tuple[float, ...] = ()  # of each moment: what many more draws would add to it at the anchor
    noise: float = 0.0  # the variance of the corrected moments, as a share of that of the data's
    roughness: float = 0.0  # the standard deviation of the simulated criterion's changes over an interval
    set_aside: tuple[float, ...] = ()  # whitened misses that the criterion does not count


class End(NamedTuple):
    """One end of an interval. It is the greatest `sign` times a linear function, or else times a quantity."""

    name: str
    sign: float
    weights: tuple[float, ...] | None  # of the free parameters


class Estimator:
    """Its parameters are in alphabetical order, so that the order in which a job lists anything cannot matter."""

    def __init__(
        self,
        law: Law,
        blocks: Sequence[Block],
        survey: Survey,
        space: Space,
        quantities: Sequence[Quantity] = (),
        omitted: Sequence[str] = (),
        data: pd.DataFrame | None = None,
    ) -> None:
        """`data` is for a model of `Inequalities`. `omitted` has patterns of moments to leave out."""
        self.space = space.in_alphabetical_order()
        self._given = law, blocks, survey
        self.quantities = {quantity.name: quantity for quantity in quantities}
        self._omitted = omitted
        self._data = data
        self.criterion = functools.lru_cache(maxsize=2)(self._build_criterion)
        self._bounds = functools.cache(self._build_bounds)
        self._latest_fit: tuple[Anchor, bytes, Fit] | None = None

    @property
    def estimator(self) -> "Estimator":
        """Tasks find it under this name, on itself or on whatever else a worker holds."""
        return self

    @functools.cached_property
    def _observations(self) -> tuple[list[Block], Survey]:
        _, blocks, survey = self._given
        return survey.without_weightless(blocks)

    @functools.cached_property
    def blocks(self) -> list[Block]:
        """The observations that count."""
        law = self._given[0]
        blocks, _ = self._observations
        if law.states_moments or law.interacts:
            return blocks
        return without_idle_covariates(law, blocks, self.space)

    @functools.cached_property
    def law(self) -> Law:
        """The model, once it has seen the covariates."""
        return self._given[0].with_covariates([block.covariates for block in self.blocks]).for_estimates()

    @functools.cached_property
    def sample(self) -> Sample:
        """The observations, merged."""
        return Sample(self.blocks, self._observations[1])

    @functools.cached_property
    def has_likelihood(self) -> bool:
        """Whether the model is complete and gives the outcome's probability. That never depends on the outcomes."""
        return self.law.has_likelihood(self.space.theta(self.space.start), self.blocks)

    @property
    def is_simulated(self) -> bool:
        """Whether its moments are."""
        return not (self.law.states_moments or self.law.has_probabilities)

    def _build_criterion(self, anchor: Anchor) -> Criterion:
        if anchor.kind == "likelihood":
            return Likelihood(self.law, self.sample, self.space.dimension)
        theta = self.space.theta(np.array(anchor.point))
        has_fitted = anchor.kind == "model"
        moments: Moments
        if self.law.states_moments:
            assert self._data is not None
            moments = StatedMoments(self.law, self._data, self.blocks[0], self.sample, theta)
        elif self.law.interacts:
            survey = self._observations[1]
            moments = NetworkMoments(self.law, self.blocks[0], survey, theta, anchor.draws, anchor.correction)
        else:
            moments = PredictedMoments(self.law, self.sample, theta, has_fitted, anchor.draws, anchor.correction)
        distance = Distance(moments, self.sample, theta, has_fitted, self._omitted, anchor.softness, anchor.noise)
        if anchor.set_aside:
            distance.set_aside(np.array(anchor.set_aside))
        return distance

    def best_fit(self, anchor: Anchor, place: Place) -> Fit:
        """The fit at a place that many tasks ask about."""
        key = place.point.tobytes() + (b"" if place.misses is None else place.misses.tobytes())
        if self._latest_fit is None or self._latest_fit[:2] != (anchor, key):
            self._latest_fit = anchor, key, self.criterion(anchor).at(self.space.theta(place.point), place.misses)
        return self._latest_fit[2]

    def _build_bounds(self, name: str) -> tuple[Callable[[Theta], Bounds], bool, bool]:
        """A quantity's function, whether it runs the model on the data, and whether it may do so by simulation."""
        quantity = self.quantities[name]
        function = bounds_function(quantity, self._given[0], self._observations[0], _QUANTITY_SEED)
        if isinstance(quantity, Member):
            return function, True, quantity.family.bound(self._given[0]).is_simulated
        simulates = quantity.bind(quantity.code.load())[1]
        return function, simulates, simulates

    def correction(self, name: str, point: Floats) -> Floats:
        """What many more draws add to each quantity of this one's family, as (quantities, 2)."""
        member = self.quantities[name]
        assert isinstance(member, Member)
        return member.family.correction(self._given[0], self.space.theta(point), _COPIES_OF_A_FAMILY)

    def height(self, end: End) -> Height:
        """The function of a point whose greatest value is this end."""
        if end.weights is not None:
            weights = end.sign * np.array(end.weights)
            return Height(lambda point: float(weights @ point), weights)
        bounds, is_dear, is_simulated = self._bounds(end.name)

        def outer_bound(point: Floats) -> float:
            lower, upper = bounds(self.space.theta(point))
            return upper if end.sign > 0 else -lower

        return Height(outer_bound, None, is_dear, is_simulated)

    def check_health(self) -> None:
        """Call the model at the start values. If that raises, this process is at fault, and not some other θ."""
        theta = self.space.theta(self.space.start)
        if self.law.states_moments:
            assert self._data is not None
            self.law.stated_moments(theta, observed_rows(self._data, self.blocks[0]))
        else:
            block = self.blocks[0] if self.law.interacts else self.blocks[0].subset(np.arange(1))
            shocks = self.law.standard_shocks(np.random.default_rng(0), len(block), block.shocks)
            predict_sample(self.law, theta, block, shocks)
