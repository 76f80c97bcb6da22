"""The criterion that an estimate minimises, in its two forms. Both look alike near a point: a set, and its slopes."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import chdtrc

from raysearch.estimation.moments import Moments
from raysearch.estimation.projection import SOFTNESS, Moves, Projection, Projector
from raysearch.estimation.sample import Sample
from raysearch.estimation.sets import MomentSet
from raysearch.estimation.weighting import find_weights, moment_names
from raysearch.models.protocol import Theta
from raysearch.models.view import Law
from raysearch.support.arrays import Floats

_SOFTNESS_FOR_COUNTING = 2.0  # it makes the count of absorbed directions smooth in θ
_ALWAYS_LEFT = 0.01  # what selection absorbs at the best fit may bind at an end
_MOST_UNSEEN_VARIANCE = 7.0  # of the model at an end, over the data's. An outcome that is never seen needs so much
_NEARBY = (0.05, 0.1)  # shares of the way to an end, at which the likelihood's slope and curvature are taken
_LEAST_EXCESS = 1.0  # of the criterion, below which a variance is not compared with it


class Fit(NamedTuple):
    """The criterion at one θ."""

    theta: Theta
    value: float
    sets: MomentSet
    projection: Projection
    vector: Floats  # what `Criterion.vector` gives at this same θ

    @property
    def misses(self) -> Floats:
        """The whitened moments' distances from the set."""
        return self.projection.misses

    @property
    def bare_value(self) -> float:
        """The value without the small penalty for uneven selection."""
        return self.value - self.projection.penalty


class Criterion(Protocol):
    """A function of θ whose excess over its least value is about a multiple of a chi-squared at the truth."""

    whitening: Floats
    noise: Floats  # the covariance of the misses if nothing absorbs any
    softness: float  # the most that uneven selection can add
    is_simulated: bool
    needs_central_differences: bool  # for its slopes

    def at(self, theta: Theta, misses: Floats | None = None) -> Fit:
        """The fit at θ, given a guess at its misses."""

    def value_at(self, theta: Theta, misses: Floats) -> float:
        """That of the fit at θ, if these are its misses."""

    def vector(self, theta: Theta, near: Fit) -> Floats:
        """A smooth function of θ, in standard deviations, whose slopes say how the fit changes `near` another."""

    def linearised(self, fit: Fit, jacobian: Floats) -> tuple[Fit, Floats]:
        """The fit and the slopes of its set, from the slopes of the `vector`."""

    def scales(self, end: Fit, best: Fit, excess: float) -> tuple[float, float]:
        """That multiple, for the first degree of freedom of the excess at `end`, and for any further ones."""


def degrees_of_freedom(criterion: Criterion, at_end: Floats, at_best: Floats, unearned: float) -> float:
    """Of the excess of one fit over the best, from what is `left_over` at each.

    For noise e, the excess is about e'(P_end − P_best)e, whose mean is a trace. But a direction that only the best fit
    leaves over does not make up for another that only the end does, so those count in full.
    """
    difference = (at_end - at_best) @ criterion.noise
    if isinstance(criterion, Likelihood):  # each fit has its scores along axes of its own
        return max(float(np.trace(difference)), 1.0)
    sizes = np.linalg.eigvals(difference).real
    return float(max(np.trace(difference) + unearned, np.sum(np.maximum(sizes, 0.0) ** 2), 1.0))


def unearned_degrees(criterion: Criterion, fit: Fit, moves: Moves, unabsorbed: Floats) -> float:
    """How many of the degrees of freedom that the best fit leaves `unabsorbed` its misses do not account for.

    An inequality that it barely misses may be slack at the truth, so its noise has not been taken out of any excess.
    Directions in which the set has no width are equalities, and they always count.
    """
    sets = fit.sets
    whitening = criterion.whitening
    if not sets.freedom:
        return 0.0
    # The spread of an even selection, times the number of choices, is about the square of the set's half-width.
    choices = min(sets.freedom / np.log(2), sets.cells.weights.sum())
    widths = choices * whitening.T @ sets.curvature(sets.select(np.zeros(len(whitening)))) @ whitening
    identity = np.eye(len(widths))
    of_equalities = np.linalg.inv(identity + widths + moves.curvature(moves.best(fit.misses)[2]))
    degrees = float(np.sum((unabsorbed - of_equalities) * criterion.noise))
    return max(degrees - float(fit.misses @ (identity - of_equalities) @ fit.misses), 0.0)


def left_over(criterion: Criterion, fit: Fit, moves: Moves) -> Floats:
    """P = (I + H)⁻¹, which takes noise in the moments to what neither selection nor the `moves` absorb of it."""
    projector = Projector(fit.sets, criterion.whitening, moves)
    absorption = projector.absorption(projector.solve(fit.misses, _SOFTNESS_FOR_COUNTING))
    return np.asarray(np.linalg.inv(np.eye(len(absorption)) + absorption), dtype=np.float64)


class Distance:
    """Q(θ) = min over selections of ‖W'(observed moments − the model's moments at θ)‖², with W held at an anchor."""

    needs_central_differences = False

    def __init__(
        self,
        moments: Moments,
        sample: Sample,
        anchor: Theta,
        has_fitted: bool,
        omitted: Sequence[str],
        softness: float,
        noise: float,
    ) -> None:
        """Unless the `anchor` `has_fitted` the data, the weights come from the data alone.

        `noise` is the variance of simulated moments, as a share of that of the data's.
        """
        self._moments = moments
        self._sample = sample
        self._simulation_noise = noise
        self.is_simulated = moments.is_simulated
        self.softness = softness
        sets = moments.at(anchor)
        self._weights = find_weights(moments, moments.spread(sets, None), None, omitted)
        if has_fitted:
            # The model's variances depend on the selection, so they are those of the one that fits best.
            selection = Projector(sets, self._weights.whitening).solve().selection
            self._weights = find_weights(moments, moments.spread(sets, selection), sets.covariance(selection), omitted)
        self.whitening, self.noise = self._weights.whitening, self._weights.noise
        self._set_aside = np.zeros(len(self.noise))
        self._shift: Floats = np.zeros(len(self.whitening))

    def set_aside(self, misses: Floats) -> None:
        """From now on, do not count these misses. The calibration still allows for their noise."""
        self._set_aside = misses
        self._shift = np.asarray(np.linalg.lstsq(self.whitening.T, misses)[0], dtype=np.float64)

    def _sets_at(self, theta: Theta) -> MomentSet:
        sets = self._moments.at(theta)
        sets.shift(self._shift)
        return sets

    def at(self, theta: Theta, misses: Floats | None = None) -> Fit:
        """The fit at θ, given a guess at its misses."""
        sets = self._sets_at(theta)
        projection = Projector(sets, self.whitening).solve(misses, self.softness)
        return Fit(theta, projection.value, sets, projection, projection.selection.point @ self.whitening)

    def value_at(self, theta: Theta, misses: Floats) -> float:
        """That of the fit at θ, if these are its misses."""
        return Projector(self._sets_at(theta), self.whitening).at(misses, self.softness).value

    def vector(self, theta: Theta, near: Fit) -> Floats:
        """The predicted less the observed moments, if outcomes are selected as they are `near` θ."""
        return self._sets_at(theta).select(near.projection.rule).point @ self.whitening

    def linearised(self, fit: Fit, jacobian: Floats) -> tuple[Fit, Floats]:
        """By the envelope theorem, the set moves as its nearest point does under a fixed rule of selection."""
        return fit, jacobian

    def resimulated(self, theta: Theta, near: Fit, copy: int) -> Floats:
        """The `vector` before it is whitened, from this `copy` of the simulation."""
        return self._moments.at(theta, copy).select(near.projection.rule).point

    def share_of_variance(self, copies: Floats, fit: Fit) -> float:
        """The variance of these rows of moments, as a share of the data's, in the directions that reach the misses."""
        absorption = Projector(fit.sets, self.whitening).absorption(fit.projection)
        unabsorbed = np.linalg.inv(np.eye(len(absorption)) + absorption) + _ALWAYS_LEFT * np.eye(len(absorption))
        covariance = np.atleast_2d(np.cov(copies @ self.whitening, rowvar=False))
        return float(np.sum(unabsorbed * covariance) / np.sum(unabsorbed * self.noise))

    def scales(self, end: Fit, best: Fit, excess: float) -> tuple[float, float]:
        """The greater of what the data and the model at the end say.

        A row's part of the noise in Q is 2·λ'W'(its moments − their means), for misses λ. So the excess T of one fit
        over another has a variance V that the rows show, whatever the clusters, the weights or the misfit. For a
        multiple of a chi-squared, V / 4T is that multiple. But the data say little of the variance of what is rare.
        Further degrees of freedom are those of the moments themselves, which the misfit does not add to.
        """
        differences = self._influence(end, end.misses + self._set_aside) - self._influence(
            best, best.misses + self._set_aside
        )
        of_excess = float(differences @ differences) / max(excess, _LEAST_EXCESS)

        change = end.misses - best.misses
        change = change / (np.linalg.norm(change) + 1e-300)
        of_data = float(np.sum(self._influence(end, change) ** 2))
        of_model = end.sets.variance(end.projection.selection, self.whitening @ change)
        inflation = 1 + self._simulation_noise
        first = max(of_excess, min(of_model, _MOST_UNSEEN_VARIANCE * max(of_data, 1.0)))
        return first * inflation, max(of_data, min(of_model, 1.0)) * inflation

    def _influence(self, fit: Fit, misses: Floats) -> Floats:
        return self._moments.terms(fit.sets, fit.projection.selection, self.whitening @ misses)

    def p_value(self, fit: Fit, moves: Moves) -> float:
        """Of the hypothesis that the model is right, from the least distance that the `moves` reach from a `fit`.

        With P = (I + H)⁻¹ and the data's covariance Ω, that distance is taken for a multiple of a chi-squared with the
        mean tr(PΩ), as in Satterthwaite's approximation.
        """
        misses = Projector(fit.sets, self.whitening, moves).solve(fit.misses).misses
        terms = self._moments.terms(fit.sets, fit.projection.selection, self.whitening)
        covariance = terms.T @ terms + self._simulation_noise * self.noise
        unabsorbed = left_over(self, fit, moves)
        spread = unabsorbed @ covariance
        multiple = (np.sum(spread * spread.T) + 1e-6) / (np.sum(spread * unabsorbed) + 1e-6)
        return float(chdtrc(max(np.trace(spread) / multiple, 1.0), misses @ misses / multiple))

    def table(self, fit: Fit) -> list[dict[str, str | float]]:
        """A row for each moment by itself: its observed mean, its predicted range, and its miss."""
        cells = fit.sets.cells
        names = moment_names(self._moments)
        least, greatest = fit.sets.extremes()
        positive, negative = (side(cells.instruments, 0.0).T * cells.weights for side in (np.maximum, np.minimum))
        low = (positive @ least + negative @ greatest).ravel()
        high = (positive @ greatest + negative @ least).ravel()
        observed, low, high = self._moments.as_shown(fit.sets, low, high)
        misses = observed - np.clip(observed, low, high)
        return [
            {
                "moment": names[place],
                "observed": float(observed[place] / self._sample.size),
                "predicted_lower": float(low[place] / self._sample.size),
                "predicted_upper": float(high[place] / self._sample.size),
                "miss": float(misses[place] / self._weights.deviations[place]),
            }
            for place in self._weights.used
        ]


class Likelihood:
    """Q(θ) = −2 Σ weight·log(the outcome's probability). Near a point, the moments are the scores."""

    softness = SOFTNESS
    is_simulated = False
    needs_central_differences = True

    def __init__(self, law: Law, sample: Sample, dimension: int) -> None:
        self._law = law
        self._sample = sample
        self._x = [block.x[block.cell_of_row] for block in sample.blocks]
        self._roots = np.sqrt(sample.weights)
        self.whitening = self.noise = np.eye(dimension)

    def _by_row(self, theta: Theta) -> Floats:
        pairs = zip(self._x, self._sample.blocks, strict=True)
        return np.concatenate([self._law.log_likelihood(theta, x, block.y) for x, block in pairs])

    def _with_misses(self, theta: Theta, vector: Floats, misses: Floats) -> Fit:
        sets = MomentSet.at(-misses)
        projection = Projector(sets, self.whitening).solve(misses)
        return Fit(theta, -2 * float(self._roots @ vector), sets, projection, vector)

    def at(self, theta: Theta, misses: Floats | None = None) -> Fit:
        """The fit at θ. Its misses are the whitened scores, and until it is `linearised` they are the given guess."""
        misses = np.zeros(len(self.noise)) if misses is None else misses
        return self._with_misses(theta, self._roots * self._by_row(theta), misses)

    def value_at(self, theta: Theta, misses: Floats) -> float:
        """That of the fit at θ."""
        return self.at(theta).value

    def vector(self, theta: Theta, near: Fit) -> Floats:
        """Each row's log-likelihood, times the root of its weight."""
        return self._roots * self._by_row(theta)

    def linearised(self, fit: Fit, jacobian: Floats) -> tuple[Fit, Floats]:
        """The scores' outer product stands for the curvature, as in Berndt, Hall, Hall and Hausman's method."""
        sizes, axes = np.linalg.eigh(jacobian.T @ jacobian)
        roots = np.sqrt(np.maximum(sizes, 1e-10 * max(sizes[-1], 1.0)))
        misses = axes @ ((self._roots @ jacobian @ axes) / roots)
        return self._with_misses(fit.theta, fit.vector, misses), axes * roots @ axes.T

    def scales(self, end: Fit, best: Fit, excess: float) -> tuple[float, float]:
        """The sandwich's variance over the likelihood's own, on the line from the best fit to the end.

        A ratio below that of a right model is believed only as far as it is precise, and the likelihood quadratic.
        """
        sample = self._sample
        at_best = best.vector / self._roots
        near, far = (
            self._by_row({name: value + share * (end.theta[name] - value) for name, value in best.theta.items()})
            for share in _NEARBY
        )
        scores = (4 * near - far - 3 * at_best) / _NEARBY[1]
        information = float(sample.weights @ scores**2)
        curvature = -float(sample.weights @ (far - 2 * near + at_best)) / _NEARBY[0] ** 2
        if not information > 1e-12:
            return 1.0, 1.0
        if_right = float(sample.squared_weights @ scores**2) / information

        squares = sample.independent_sums(scores) ** 2
        curvature = max(curvature, excess / 4)
        ratio = float(squares.sum()) / curvature
        relative_error = np.sqrt(sample.sum_of_fourth_powers(scores)) / (squares.sum() + 1e-300)
        doubt = (1 + 2 * relative_error) * max(excess / curvature, curvature / excess) ** 2
        # Scores can vanish at the best fit alone, as those of a standard deviation do at 0.
        changes = end.vector - best.vector
        doubt *= max(float(changes @ changes) / information, 1.0) ** 2
        scale = max(ratio, min(ratio * doubt, if_right))
        return scale, scale
