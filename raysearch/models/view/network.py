"""What a model predicts for people who interact. Only a whole sample has a set of outcomes then."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from raysearch.errors import InputError
from raysearch.models.calls import guarded, guarded_without_theta
from raysearch.models.networks import features
from raysearch.models.networks.clumps import Parts, parts_of
from raysearch.models.networks.equilibria import Bounds, Responses, settle, undominated
from raysearch.models.networks.model import NetworkModel
from raysearch.models.networks.peers import Peers
from raysearch.models.networks.places import Places
from raysearch.models.networks.sums import runs_of_owners
from raysearch.models.networks.surprise import log_of_reference
from raysearch.models.predictions import Discrete, Interval, Listed
from raysearch.models.protocol import Block, Theta
from raysearch.models.selection import place_at
from raysearch.models.view.law import Law, read_only
from raysearch.models.view.responses import found_by_bisection
from raysearch.models.view.sobol import common_shocks
from raysearch.support.arrays import Floats, Ints

ROWS_AT_ONCE = 2**16  # people times samples


class Solved(NamedTuple):
    """Several samples. A model that only gives bounds has no `responses`."""

    bounds: Bounds
    responses: Responses | None


class NetworkLaw:
    """A `Law` on one network. Its shocks are standard and independent, as (samples, people, shocks).

    Attributes:
        has_surprise: Whether the model knows the chance that outcomes are an equilibrium, and assumes no rule.
        batch_size: How many samples are best solved at once.
    """

    def __init__(self, law: Law, block: Block, seed: int = 0) -> None:
        """The `seed` shuffles the people for the surprise."""
        assert isinstance(law.model, NetworkModel) and block.network is not None
        self._law = law
        self._model = model = law.model
        self._formulas = model if isinstance(model, Peers) else None  # for what must else be found by trial
        self._block = block
        self._seed = seed
        self.network = network = block.network
        self.places = Places.of(network, model.actions, model.group_shock and network.links is not None)
        self.batch_size = max(ROWS_AT_ONCE // len(network), 1)
        self.has_surprise = self._formulas is not None and law.rule is None
        # What one more action among a person's friends adds to its `peers`
        self._units = 1 / np.maximum(network.degrees, 1) if model.peer_effect == "share" else np.ones(len(network))

    def in_batches(self, shocks: Floats) -> Iterator[Floats]:
        """The shocks of several samples, in any shape, as those of a few at a time."""
        shocks = shocks.reshape(-1, len(self.network), self._block.shocks)
        for first in range(0, len(shocks), self.batch_size):
            yield shocks[first : first + self.batch_size]

    def solve(self, theta: Theta, shocks: Floats, x: Floats | None = None) -> Solved:
        """Bounds on every equilibrium. Under a rule they hold one outcome. `x` replaces the block's covariates."""
        x = read_only(self._block.covariates if x is None else x)
        own = self._shared(shocks[:, :, : self._model.shocks])
        if self._model.provides("best_response"):
            responses = self._responses(theta, x, own)
            solved = Solved(undominated(self.network.pools, responses), responses)
        else:
            solved = Solved(self._stated_bounds(theta, x, own), None)
        return solved if self._law.rule is None else self._selected(solved, x, shocks[:, :, -1])

    def parts(self, theta: Theta, shocks: Floats) -> Parts:
        """All the places that the samples allow."""
        return self.parts_of(self.solve(theta, shocks))

    def parts_of(self, solved: Solved) -> Parts:
        """An equilibrium exists among complements, and among substitutes whose links are mutual."""
        has_one = np.zeros(len(solved.bounds.low), dtype=bool)
        if solved.responses is not None:
            signs = solved.responses.signs
            has_one = (signs.min(axis=1) >= 0) | ((signs.max(axis=1) <= 0) & (not self.network.is_directed))
        return parts_of(self.network.pools, self.places, solved.bounds, solved.responses, has_one)

    def parts_of_outcomes(self, outcomes: Floats) -> Parts:
        """Those of one sample that has these outcomes, in which all is sure."""
        actions = outcomes.reshape(1, -1).astype(np.int64)
        return self.parts_of(Solved(self._bounds(actions, actions), None))

    def sets(self, theta: Theta, shocks: Floats, x: Floats | None = None) -> Discrete:
        """What each person of each sample may do, whatever the others do."""
        found = [self.solve(theta, batch, x).bounds for batch in self.in_batches(shocks)]
        low = np.concatenate([bounds.low for bounds in found]).reshape(-1, 1)
        high = np.concatenate([bounds.high for bounds in found]).reshape(-1, 1)
        actions = np.arange(self.places.actions)
        return Discrete(actions, (low <= actions) & (actions <= high))

    def _shared(self, shocks: Floats) -> Floats:
        """A group's members all take the last shock of its first."""
        if self._model.group_shock:
            shocks = shocks.copy()
            shocks[:, :, -1] = shocks[:, self.network.group_starts[self.network.groups], -1]
        return read_only(shocks)

    def _latent(self, theta: Theta, x: Floats, shocks: Floats) -> Floats:
        return read_only(np.asarray(guarded(self._model.latent, theta, x, shocks)))

    def _responses(self, theta: Theta, x: Floats, shocks: Floats) -> Responses:
        if self._formulas is not None:
            return self._formulas.responses(theta, x, shocks, self._units)
        samples = len(shocks)
        x = read_only(np.tile(x, (samples, 1)))
        u = self._latent(theta, x, read_only(shocks.reshape(len(x), -1)))
        units = np.tile(self._units, samples)

        def respond(rows: Ints | slice, totals: Ints) -> Ints:
            return self._best_response(theta, x[rows], u[rows], totals * units[rows])

        name = f"{self._law.name}.best_response"
        return found_by_bisection(respond, self.places.greatest, samples, self.places.actions, name)

    def _best_response(self, theta: Theta, x: Floats, u: Floats, peers: Floats) -> Ints:
        returned = guarded(self._model.best_response, theta, x, u, peers)
        return self._as_actions(returned, len(x), f"{self._law.name}.best_response")

    def _as_actions(self, returned: object, rows: int, name: str) -> Ints:
        values = np.asarray(returned)
        if values.shape not in ((rows,), (rows, 1)):
            raise InputError(
                f"{name} gave the shape {values.shape}, where ({rows},) is needed. Return an action for each row. Note "
                "that x and u have two axes: take a column as u[:, 0]."
            )
        with np.errstate(invalid="ignore"):
            actions = values.astype(np.int64).ravel()
        if not (np.array_equal(actions, values.ravel()) and actions.min() >= 0 and actions.max() < self.places.actions):
            raise InputError(
                f"{name} gave an action that is no whole number from 0 to {self.places.actions - 1}. Number the "
                "actions from 0, and set `actions` to how many there are."
            )
        return actions

    def _stated_bounds(self, theta: Theta, x: Floats, shocks: Floats) -> Bounds:
        name = f"{self._law.name}.predict_all"
        ends = []
        for sample in shocks:
            box = guarded(self._model.predict_all, theta, x, self._latent(theta, x, sample), self.network)
            if not isinstance(box, Interval) or (box.lower > box.upper).any():
                raise InputError(f"{name} must return an Interval, from each person's least action to its greatest.")
            ends.append([self._as_actions(end, len(x), name) for end in (box.lower, box.upper)])
        low, high = np.ascontiguousarray(np.swapaxes(ends, 0, 1))
        return self._bounds(low, high)

    def _bounds(self, low: Ints, high: Ints) -> Bounds:
        return Bounds(low, high, self.network.by_pool(low), self.network.by_pool(high))

    def _selected(self, solved: Solved, x: Floats, lots: Floats) -> Solved:
        """A rule says where best responses start. If that is an equilibrium, they stay there."""
        rule = self._law.rule
        bounds, responses = solved
        lots = ndtr(lots) if rule == "uniform" and self._law.shock_distribution == "normal" else lots
        if callable(rule):
            chosen = (guarded_without_theta(rule, x, Interval(*own)) for own in zip(*bounds[:2], strict=True))
            starts = np.array([self._as_actions(own, len(x), "`selection`") for own in chosen])
            if ((starts < bounds.low) | (starts > bounds.high)).any():
                raise InputError("`selection` chose actions outside their bounds. Choose within them.")
        elif rule != "uniform" and (responses is None or responses.signs.min() >= 0):
            actions, totals = (bounds.low, bounds.least) if rule == "first" else (bounds.high, bounds.most)
            return Solved(Bounds(actions, actions, totals, totals), responses)
        elif responses is None:
            components = self.network.components
            firsts = np.unique(components, return_index=True)[1]
            starts = np.where(lots[:, firsts[components]] < 0.5, bounds.low, bounds.high)
        else:
            shares = lots if rule == "uniform" else np.full(lots.shape, float(rule == "last"))
            starts = self._drawn_starts(solved, shares)
        if responses is None:
            return Solved(self._bounds(starts, starts), None)
        settle(self.network.pools, responses, bounds, starts)
        return solved

    def _drawn_starts(self, solved: Solved, shares: Floats) -> Ints:
        """One equilibrium of each listed clump, and an action of anybody else, each so far along its list."""
        low, high = solved.bounds[:2]
        starts = low + place_at(shares, high - low + 1)
        parts = self.parts_of(solved)
        listed = parts.equilibria
        runs = runs_of_owners(listed)
        samples, clumps = np.divmod(listed.owners, parts.sure.shape[1])
        is_chosen = np.zeros(len(samples), dtype=bool)
        is_chosen[runs[:-1] + place_at(shares[samples, clumps][runs[:-1]], np.diff(runs))] = True
        sizes = np.diff(listed.starts)
        places = listed.places[np.repeat(is_chosen, sizes)]
        people = np.searchsorted(self.places.starts, places, side="right") - 1
        starts[np.repeat(samples[is_chosen], sizes[is_chosen]), people] = places % self.places.actions
        return starts

    @functools.cached_property
    def _instruments(self) -> dict[str, Floats]:
        names, values = self._law.instruments(self._block.covariates)
        return features.levels_of(dict(zip(names, values.T, strict=True)))

    def table(self, theta: Theta) -> features.Table:
        """The moments at θ. A model's own `features` are given each action with its `peers`, as two columns of `y`."""
        people, shares = self.places.levels()
        x = self._block.covariates[people]
        peers = shares * (self.places.greatest * self._units)[people]
        actions = self.places.actions
        if self._law.has_features:
            y = np.column_stack([np.tile(np.arange(actions), len(x)), np.repeat(peers, actions)])
            names, values = self._law.features(theta, np.repeat(x, actions, axis=0), y)
            values = np.vstack([values, np.zeros((self.places.starts[-1] - len(values), len(names)))])
            return features.Table(names, values, min(len(names), features.MOST_LEADING))
        chances = self._chances(theta, read_only(x), peers)
        (outcome,) = self._block.named_outcomes()
        has_shock = self._model.group_shock
        return features.automatic_table(outcome, self.network, self.places, chances, self._instruments, has_shock)

    def _chances(self, theta: Theta, x: Floats, peers: Floats) -> Floats:
        """That each row's best response reaches each action above 0. All rows get the same shocks."""
        if self._formulas is not None:
            return self._formulas.chances(theta, x, peers)
        steps = np.arange(1, self.places.actions)
        if not self._model.provides("best_response"):
            return np.tile(1 - steps / self.places.actions, (len(x), 1))
        reached: Floats = np.zeros((len(x), len(steps)))
        common = common_shocks(self._law.shock_distribution, self._model.shocks)
        for shocks in common:
            u = self._latent(theta, x, np.broadcast_to(shocks, (len(x), len(shocks))))
            reached += self._best_response(theta, x, u, peers)[:, None] >= steps
        return reached / len(common)

    def surprise(self, theta: Theta) -> float:
        """That of the observed outcomes. At the true θ it passes any s with a chance of at most exp(−s)."""
        assert self._formulas is not None
        with np.errstate(all="ignore"):
            return self._log_of_reference - self._formulas.log_chance_of_equilibrium(theta, self._block)

    @functools.cached_property
    def _log_of_reference(self) -> float:
        covariates = list(self._instruments.values())
        return log_of_reference(self._block.outcomes[:, 0], self.network, covariates, self._seed)

    def totals(self, bounds: Bounds) -> tuple[Ints, Ints]:
        """The least and the greatest total of each person's friends."""
        pools = self.network.pools
        least = bounds.least[:, pools.of_person] - pools.own * bounds.low
        return least, bounds.most[:, pools.of_person] - pools.own * bounds.high


def predict_sample(law: Law, theta: Theta, block: Block, shocks: Floats) -> Listed | Discrete | Interval:
    """The set of each of a block's observations, in one sample of shocks."""
    if law.interacts:
        return NetworkLaw(law, block).sets(theta, shocks)
    return law.predict(theta, block.covariates, shocks, block.outcomes.shape[1])
