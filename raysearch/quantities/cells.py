"""A contrast of independent observations, each with its own sets before and after."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from raysearch.errors import InputError
from raysearch.models.calls import guarded_without_theta
from raysearch.models.predictions import Discrete, Interval, Listed, are_same, as_listed
from raysearch.models.protocol import Block, Theta
from raysearch.models.selection import Sets
from raysearch.montecarlo.randomness import reference_points
from raysearch.quantities.contrasts import Contrast, Hold, Part
from raysearch.quantities.means import Ranges, condensed, mean_ranges
from raysearch.quantities.measures import Measures
from raysearch.quantities.simulation import row_values
from raysearch.support.arrays import Flags, Floats, Ints

# An observation gets the next of these numbers of draws while too few of them agree with its outcome.
_DRAWS_GIVEN_AN_OUTCOME = (32, 512, 8192)
_FEWEST_AGREEING = 2
_ROUNDING = 1e-14  # of a probability
_MOST_FURTHER_DRAWS = 2**16  # of one part


class _Members(NamedTuple):
    """The members of each draw's set."""

    starts: Ints
    outcomes: Floats
    values: Floats  # (members, measures)

    def owners(self) -> Ints:
        return Listed(self.outcomes, self.starts).owners()

    def places(self) -> Ints:
        return np.arange(len(self.outcomes)) - self.starts[self.owners()]


class _Draws(NamedTuple):
    cells: Ints
    shocks: Floats  # any that a merged firm draws come last
    chances: Floats | float  # of each, within its cell


class _Simulated(NamedTuple):
    """The first three have a row for each draw, or each kind of draw."""

    ranges: Ranges
    weights: Floats
    cells: Ints
    agreeing: Floats  # for each cell, the share of its draws under which its outcome is predicted


class Cells:
    """One part, with its equal observations merged."""

    def __init__(
        self, contrast: Contrast, part: Part, measures: Measures, draws_each: float, rng: np.random.Generator
    ) -> None:
        """Each observation gets about `draws_each` draws, if it is simulated."""
        self._contrast = contrast
        self._part = part
        self._measures = measures
        self._rng = rng
        self._latest_sets: tuple[bytes, Ranges] | None = None
        block = part.block
        seen = [block.outcomes] if contrast.given_outcomes else []
        rows = np.column_stack([block.covariates, part.after, part.scales, *seen])
        _, firsts, self.cell_of_observation, counts = np.unique(rows, True, True, True, axis=0)
        self._block = block.subset(firsts)
        self._after = part.after[firsts]
        self._scales = part.scales[firsts]
        self._weights = np.bincount(self.cell_of_observation.ravel(), part.weights).astype(np.float64)

        # A power of two is a whole net of Sobol points.
        fewest = _DRAWS_GIVEN_AN_OUTCOME[0] if contrast.given_outcomes else 1
        self._repeats = 2 ** np.round(np.log2(np.maximum(counts * draws_each, fewest))).astype(np.int64)
        self._is_restructured = contrast.restructuring.alters(measures.players_in(block))
        self._laws = measures.law(block, False), measures.law(block, self._is_restructured)
        needs_pairs = contrast.given_outcomes or contrast.moves or contrast.hold == "kept" or contrast.functions
        self.is_exact = not needs_pairs and all(map(measures.is_exact, self._laws))

    def ranges(self, theta: Theta, theta_after: Theta, by_cell: bool = False) -> tuple[Ranges, Floats]:
        """Rows whose weighted mean is the part's, and their weights. Columns are before, after, change and moves."""
        is_changed = self._part.is_changed or theta_after != theta
        hold = self._contrast.hold if is_changed else None
        if self.is_exact:
            return self._exact(theta, theta_after, hold, by_cell)
        if self._contrast.given_outcomes:
            return self._given_outcomes(theta, theta_after, hold), self._weights
        found = self._simulated(theta, theta_after, hold, self._draws, by_cell)
        if by_cell:
            return mean_ranges(found.ranges, found.weights, found.cells), self._weights
        return condensed(found.ranges, found.weights)

    def _given_outcomes(self, theta: Theta, theta_after: Theta, hold: Hold | None) -> Ranges:
        """Each cell's means over the draws that agree with it. A rare outcome needs more draws to have any."""
        found = self._simulated(theta, theta_after, hold, self._draws, by_cell=True)
        means = mean_ranges(found.ranges, found.weights, found.cells)
        rare = np.flatnonzero(found.agreeing * self._repeats < _FEWEST_AGREEING)
        for shocks in self._further_shocks:
            if not 0 < len(rare) * len(shocks) <= _MOST_FURTHER_DRAWS:
                break
            draws = _Draws(np.repeat(rare, len(shocks)), np.tile(shocks, (len(rare), 1)), 1 / len(shocks))
            found = self._simulated(theta, theta_after, hold, draws, by_cell=True)
            for array, own in zip(
                means, mean_ranges(found.ranges, found.weights, np.searchsorted(rare, found.cells)), strict=True
            ):
                array[rare] = own
            rare = rare[found.agreeing[rare] * len(shocks) < _FEWEST_AGREEING]
        return means

    def _values(self, x: Floats, y: Floats) -> Floats:
        found = self._measures.values(self._block, y)
        for name, function in self._contrast.functions.items():
            returned = guarded_without_theta(function, x, y[:, : self._block.outcomes.shape[1]])
            found[name] = row_values(returned, len(y), f"The measure '{name}'")
        values = np.full((len(y), len(self._contrast.names)), np.nan)
        for place, name in enumerate(self._contrast.names):
            values[:, place] = found.get(name, np.nan)
        return values

    def _exact(self, theta: Theta, theta_after: Theta, hold: Hold | None, by_cell: bool) -> tuple[Ranges, Floats]:
        """From each set's probability. Under "fixed", a set has the same outcome before and after."""
        sets, chances = self._measures.probabilities(self._laws[0], theta, self._block.covariates)
        later_sets, later = sets, chances
        if hold:
            later_sets, later = self._measures.probabilities(self._laws[1], theta_after, self._after)
        if self._part.is_idle and np.allclose(later, chances, 0, _ROUNDING):
            later, hold = chances, None
        gained, lost = later, chances
        if hold != "any" and np.array_equal(sets.allowed, later_sets.allowed):
            gained = np.maximum(later - chances, 0.0)
            lost = np.maximum(chances - later, 0.0)

        scales = self._scales[:, None]
        masses = [chances, later, scales * gained, scales * lost]
        weights = self._weights
        if not by_cell:
            masses = [weights[None] @ own / weights.sum() for own in masses]
            weights = weights.sum(keepdims=True)
        chances, later, gained, lost = masses
        before, after = (self._of_sets(own) for own in (sets, later_sets))
        low = np.hstack([chances @ before.low, later @ after.low, gained @ after.low - lost @ before.high])
        high = np.hstack([chances @ before.high, later @ after.high, gained @ after.high - lost @ before.low])
        return Ranges(low, high, np.isnan(low)), weights

    def _of_sets(self, sets: Discrete) -> Ranges:
        """A model mostly lists the same sets at every θ."""
        key = sets.support.tobytes() + sets.allowed.tobytes()
        if self._latest_sets is None or self._latest_sets[0] != key:
            members = self._members(sets, np.empty(0))
            self._latest_sets = key, Ranges.of(members.values).over_sets(members.starts)
        return self._latest_sets[1]

    def _sobol(self, count: int) -> Floats:
        width = self._block.shocks + self._measures.new_shocks
        return reference_points("sobol", self._rng, self._laws[0].shock_distribution, count, width)

    @functools.cached_property
    def _draws(self) -> _Draws:
        """The largest nets go first, so that each is whole."""
        order = np.argsort(-self._repeats, kind="stable")
        cells = np.repeat(order, self._repeats[order])
        return _Draws(cells, self._sobol(len(cells)), 1 / self._repeats[cells])

    @functools.cached_property
    def _further_shocks(self) -> list[Floats]:
        return list(map(self._sobol, _DRAWS_GIVEN_AN_OUTCOME[1:]))

    def _simulated(
        self, theta: Theta, theta_after: Theta, hold: Hold | None, draws: _Draws, by_cell: bool
    ) -> _Simulated:
        cells = draws.cells
        shocks, new_shocks = np.split(draws.shocks, [self._block.shocks], axis=1)
        x = self._block.covariates[cells]
        x_after = self._after[cells] if hold else x
        if self._contrast.given_outcomes:
            shocks = self._measures.shocks_behind(theta, x, self._block.outcomes[cells], shocks)
        width = self._measures.width(self._block)
        sets = later_sets = self._laws[0].predict(theta, x, shocks, width)
        if hold:
            last = shocks.shape[1] - (self._laws[1].rule is not None)  # a rule's own shock stays last
            if new_shocks.size:
                shocks = np.hstack([shocks[:, :last], new_shocks, shocks[:, last:]])
            later_sets = self._laws[1].predict(theta_after, x_after, shocks, width)
        if self._part.is_idle and are_same(sets, later_sets):
            hold = None

        weights = self._weights[cells] * draws.chances
        scales = self._scales[cells]
        if isinstance(sets, Discrete) and isinstance(later_sets, Discrete) and not self._contrast.functions:
            # Draws with the same sets are alike, and there are few kinds of them.
            firsts, kinds = _kinds(np.hstack([sets.allowed, later_sets.allowed]), cells * by_cell)
            scales = np.bincount(kinds, weights * scales) / np.bincount(kinds, weights)
            weights = np.bincount(kinds, weights).astype(np.float64)
            cells = cells[firsts]
            sets, later_sets = (Discrete(own.support, own.allowed[firsts]) for own in (sets, later_sets))

        before = self._members(sets, x)
        after = Ranges.of(before.values)
        if hold:
            after = self._after_each(before, self._members(later_sets, x_after), hold, type(sets))
        rows = self._side_by_side(before.values, after, scales[before.owners(), None])
        agreeing = np.ones(len(self._weights))
        if self._contrast.given_outcomes:
            agrees = self._agrees(before, cells)
            agreeing = (
                np.bincount(cells[before.owners()], agrees * weights[before.owners()], len(agreeing)) / self._weights
            )
            # A draw that also has other members may then have no value, which allows for any selection.
            # A cell with which no draw agrees keeps them all.
            is_out = (~agrees & (agreeing > 0)[cells[before.owners()]])[:, None]
            rows = Ranges(
                np.where(is_out, np.nan, rows.low), np.where(is_out, np.nan, rows.high), rows.may_lack | is_out
            )
        return _Simulated(rows.over_sets(before.starts), weights, cells, agreeing)

    def _members(self, sets: Sets, x: Floats) -> _Members:
        """An interval has two members, its ends."""
        if isinstance(sets, Interval):
            if self._contrast.functions or self._contrast.given_outcomes:
                raise InputError(
                    "This model predicts intervals, so a counterfactual takes neither functions as `measures` nor "
                    "`given_outcomes`. Write the number that you want as a function for [quantities]."
                )
            ends = np.hstack([sets.lower, sets.upper]).reshape(-1, sets.lower.shape[1])
            sets = Listed(ends, 2 * np.arange(len(sets.lower) + 1))
        listed = as_listed(sets)
        x = x[listed.owners()] if self._contrast.functions else x
        return _Members(listed.starts, listed.outcomes, self._values(x, listed.outcomes))

    def _after_each(self, before: _Members, after: _Members, hold: Hold, kind: type) -> Ranges:
        """For each member before, the range of the measures after."""
        owners = before.owners()
        members = Ranges.of(after.values)
        found = members.over_sets(after.starts).rows(owners)
        sizes = np.diff(after.starts)
        if hold == "any" or (sizes == 1).all():
            return found

        # Continuous outcomes move with any change, so they are told by their place in a set of the same size.
        keys, later_keys = self._keys(before, after, self._measures.identities)
        is_continuous = kind is Interval or (kind is Listed and hold == "fixed")
        if is_continuous and self._measures.identities(self._block, before.outcomes[:1]) is None:
            keys, later_keys = (own.places() + np.diff(own.starts)[own.owners()] ** 2 for own in (before, after))
        same = _places_of(owners, keys, after.owners(), later_keys)
        survivors = np.flatnonzero(same >= 0)
        kept = members.rows(same[survivors])
        if hold == "fixed":
            # What was passed over before is passed over again, but a new member may rank higher.
            is_new = (_places_of(after.owners(), later_keys, owners, keys) < 0)[:, None]
            values = np.where(is_new, after.values, np.nan)
            new = Ranges(values, values, members.may_lack & is_new).over_sets(after.starts).rows(owners[survivors])
            kept = Ranges(np.fmin(kept.low, new.low), np.fmax(kept.high, new.high), kept.may_lack | new.may_lack)
        for array, own in zip(found, kept, strict=True):
            array[survivors] = own
        return found

    def _keys(
        self, first: _Members, second: _Members, identities: Callable[[Block, Floats], Ints | None]
    ) -> list[Ints]:
        """For the members of both: numbers that are equal for the same equilibrium."""
        outcomes = np.vstack([first.outcomes, second.outcomes])
        keys = identities(self._block, outcomes)
        if keys is None:
            keys = np.unique(outcomes.astype(np.float32), return_inverse=True, axis=0)[1].ravel()
        return np.split(keys, [len(first.outcomes)])

    def _side_by_side(self, before: Floats, after: Ranges, scales: Floats) -> Ranges:
        """A measure counts only where it has a value both before and after."""
        low = after.low - before
        high = after.high - before
        lacks = low * 0.0  # NaN where it has none
        lows = [before + lacks, after.low + lacks, low * scales]
        highs = [lows[0], after.high + lacks, high * scales]
        may_lack = [after.may_lack | np.isnan(before)] * 3
        if self._contrast.moves:
            last = slice(-len(self._measures.structures), None)
            for columns, side in ((lows, after.low), (highs, after.high)):
                columns.append((before[:, last, None] * side[:, None, last]).reshape(len(before), -1))
            may_lack.append(np.isnan(lows[-1]))
        return Ranges(np.hstack(lows), np.hstack(highs), np.hstack(may_lack))

    def _agrees(self, members: _Members, cells: Ints) -> Flags:
        """Whether each member is what its cell's observations show."""
        seen = self._measures.observed(self._block)
        observed = _Members(seen.starts, seen.outcomes, np.empty(0))
        keys, observed_keys = self._keys(members, observed, self._measures.discrete_part)
        return _places_of(cells[members.owners()], keys, observed.owners(), observed_keys) >= 0


def _kinds(allowed: Flags, cells: Ints) -> tuple[Ints, Ints]:
    """A row of each kind, and each row's kind. Rows of a kind have the same flags and the same cell."""
    salts = np.random.default_rng(0).integers(2**52 // allowed.shape[1], size=allowed.shape[1])
    of_flags, distinct = pd.factorize(allowed @ salts.astype(np.float64))  # such sums are exact
    kinds, distinct = pd.factorize(cells * len(distinct) + of_flags)
    examples = np.empty(len(distinct), dtype=np.int64)
    examples[kinds] = np.arange(len(kinds))
    return examples, kinds


def _places_of(owners: Ints, keys: Ints, other_owners: Ints, other_keys: Ints) -> Ints:
    """For each pair of an owner and a key, its place among the others, or −1."""
    base = max(keys.max(), other_keys.max()) + 1
    wanted = owners * base + keys
    others = other_owners * base + other_keys
    order = np.argsort(others, kind="stable")
    places = order[np.minimum(np.searchsorted(others[order], wanted), len(order) - 1)]
    return np.where(others[places] == wanted, places, -1)
