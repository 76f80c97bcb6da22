"""A contrast of people who interact. The whole network is solved before and after, so a change spills over."""

import functools
from collections.abc import Iterator

import numpy as np

from raysearch.errors import InputError
from raysearch.models.calls import guarded_without_theta
from raysearch.models.networks.equilibria import Bounds, Responses
from raysearch.models.protocol import Theta
from raysearch.models.view.network import NetworkLaw, Solved
from raysearch.quantities.contrasts import Contrast, Part
from raysearch.quantities.means import Ranges, quotient
from raysearch.quantities.measures import Measures
from raysearch.quantities.measures.networks import MULTIPLIER, OfNetworks
from raysearch.quantities.simulation import row_values
from raysearch.support.arrays import Flags, Floats, Ints

_MORE_DRAWS = 4  # than independent observations get, whose shocks can be spread evenly
_FEWEST_SAMPLES = 8


class LinkedPeople:
    """One network. Each person is bounded by itself, which is exact for the mean action among complements."""

    is_exact = False

    def __init__(
        self, contrast: Contrast, part: Part, measures: Measures, draws_each: float, rng: np.random.Generator
    ) -> None:
        """It simulates some multiple of `draws_each` samples."""
        assert isinstance(measures, OfNetworks)
        if contrast.given_outcomes or contrast.moves:
            raise InputError("A counterfactual on a network takes neither `given_outcomes` nor `moves`. Remove it.")
        self._contrast = contrast
        self._part = part
        self._measures = measures
        law = measures.law(part.block, False)
        self._law = NetworkLaw(law, part.block)
        if MULTIPLIER in contrast.names and not law.model.provides("best_response"):
            raise InputError(f"The {MULTIPLIER} needs the model's `best_response`. Remove it from `measures`.")
        self._samples = max(round(_MORE_DRAWS * draws_each), _FEWEST_SAMPLES)
        self._draw = functools.partial(law.standard_shocks, rng, width=part.block.shocks)

        # Whose mean each measure is
        whose = {measures.of_others: 1.0 * (part.weights == 0), measures.of_everybody: np.ones(len(part.block))}
        whose[MULTIPLIER] = whose[measures.of_everybody]
        self._weights = np.column_stack([whose.get(name, part.weights) for name in contrast.names])
        if not self._weights.any(axis=0).all():
            raise InputError(f"'{measures.of_others}' needs a `where` that leaves some people out. Give one.")

    @functools.cached_property
    def _shocks(self) -> list[Floats]:
        return list(self._law.in_batches(self._draw(self._samples * len(self._part.block))))

    def _values(self, x: Floats) -> Floats:
        """Each person's measures under each action, as (people, actions, measures)."""
        actions = self._law.places.actions
        y = np.tile(np.arange(actions, dtype=np.float64), len(x))[:, None]
        found = self._measures.values(self._part.block, y)
        for name, function in self._contrast.functions.items():
            returned = guarded_without_theta(function, np.repeat(x, actions, axis=0), y)
            found[name] = row_values(returned, len(y), f"The measure '{name}'")
        columns = [found.get(name, y[:, 0]) for name in self._contrast.names]
        return np.column_stack(columns).astype(np.float64).reshape(len(x), actions, -1)

    @functools.cached_property
    def _extremes(self) -> list[Floats]:
        """Of the measures before, after, and of their difference under one action."""
        before = self._values(self._part.block.covariates)
        after = self._values(self._part.after)
        return [_between_any_two_actions(own) for own in (before, after, after - before)]

    def of_people(self, theta: Theta) -> Floats:
        """Each person's least and greatest mean of each measure, as (2, people, measures)."""
        totals = sum(self._summed(0, self._law.solve(theta, shocks).bounds, True) for shocks in self._shocks)
        return np.asarray(totals) / self._samples

    def ranges(self, theta: Theta, theta_after: Theta) -> tuple[Ranges, Floats]:
        """One row and its weight. Its columns are the measures before, after and in their change."""
        totals = np.zeros((3, 2, *self._weights.shape))
        direct = np.zeros(2)
        for before, after in self._solved(theta, theta_after):
            is_held = self._is_held(before, after, theta_after != theta)
            totals[0] += self._summed(0, before.bounds, True)
            totals[1] += self._summed(1, after.bounds, True)
            totals[2] += self._summed(1, after.bounds, ~is_held) - self._summed(0, before.bounds, ~is_held)[::-1]
            totals[2] += self._summed(2, before.bounds, is_held)
            if MULTIPLIER in self._contrast.names:
                direct += self._direct_change(before, after)
        totals[2] *= self._part.scales[:, None]
        means = (totals * self._weights).sum(axis=2) / self._weights.sum(axis=0) / self._samples
        if MULTIPLIER in self._contrast.names:
            place = list(self._contrast.names).index(MULTIPLIER)
            means[2, :, place] = quotient(means[2, None, :, place], direct[None] / self._samples)[0]
        low, high = means.swapaxes(0, 1).reshape(2, 1, -1)
        return Ranges(low, high, np.isnan(low)), np.ones(1)

    def _solved(self, theta: Theta, theta_after: Theta) -> Iterator[tuple[Solved, Solved]]:
        is_changed = self._part.is_changed or theta_after != theta
        for shocks in self._shocks:
            before = self._law.solve(theta, shocks)
            yield before, self._law.solve(theta_after, shocks, self._part.after) if is_changed else before

    def _summed(self, kind: int, bounds: Bounds, counts: Flags | bool) -> Floats:
        """One kind of `_extremes` within the bounds, summed over the samples in which each person `counts`."""
        extremes = self._extremes[kind]
        people, actions = extremes.shape[1:3]
        pairs = (np.arange(people) * actions + bounds.low) * actions + bounds.high
        times = np.bincount(pairs[np.broadcast_to(counts, pairs.shape)], minlength=people * actions**2)
        return np.einsum("plh,eplhm->epm", times.reshape(people, actions, actions), extremes)

    def _is_held(self, before: Solved, after: Solved, has_new_parameters: bool) -> Flags:
        """By sample, the people who take the same action before and after."""
        part = self._part
        network = self._law.network
        is_open = (before.bounds.low < before.bounds.high) | (after.bounds.low < after.bounds.high)
        differs = (before.bounds.low != after.bounds.low) | (before.bounds.high != after.bounds.high)
        if before.responses is not None and after.responses is not None:
            differs |= is_open & (self._choices(before) != self._choices(after)).any(axis=2)
            if self._contrast.hold != "any":
                # A clump keeps its equilibrium if its game is the same, given the decided people around it.
                while (spread := is_open & ~differs & network.beside(is_open & differs)).any():
                    differs |= spread
                return ~differs

        # Otherwise only a component that the change does not reach keeps it.
        is_reached = (part.block.covariates != part.after).any(axis=1) | differs.any(axis=0)
        if has_new_parameters:
            is_reached |= True if part.idle_people is None else ~part.idle_people
        return np.broadcast_to(~np.isin(network.components, network.components[is_reached]), differs.shape)

    def _choices(self, solved: Solved) -> Ints:
        """For each person: how far its friends' total can rise, and how far it must for each action to be best."""
        assert solved.responses is not None
        cuts, signs = solved.responses
        least, most = self._law.totals(solved.bounds)
        width = (most - least)[:, :, None]
        first = np.minimum(signs * least, signs * most)[:, :, None]
        return np.concatenate([width * signs[:, :, None], np.clip(cuts - first, 0, width + 1)], axis=2)

    def _direct_change(self, before: Solved, after: Solved) -> Floats:
        """The least and the greatest change in the mean action, if each person's friends kept theirs."""
        assert before.responses is not None and after.responses is not None
        least, most = (own[:, :, None] for own in self._law.totals(before.bounds))
        steps = np.abs(np.concatenate([before.responses.cuts, after.responses.cuts], axis=2))
        totals = np.clip(np.concatenate([least, steps, steps + 1], axis=2), least, most)
        changes = _responses_to(totals, after.responses) - _responses_to(totals, before.responses)
        return np.array([changes.min(axis=2), changes.max(axis=2)]).mean(axis=2).sum(axis=1)


def _responses_to(totals: Ints, responses: Responses) -> Ints:
    """`totals` is (samples, people, any)."""
    signed = totals * responses.signs[:, :, None]
    return (signed[:, :, :, None] >= responses.cuts[:, :, None]).sum(axis=3)


def _between_any_two_actions(values: Floats) -> Floats:
    """From (people, actions, measures) to their extremes, as (2, people, least action, greatest action, measures)."""
    people, actions, measures = values.shape
    extremes = np.zeros((2, people, actions, actions, measures))
    for low in range(actions):
        for side, pick in enumerate((np.minimum, np.maximum)):
            extremes[side, :, low, low:] = pick.accumulate(values[:, low:], axis=1)
    return extremes
