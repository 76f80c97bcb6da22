"""A piece of the region: its first point and frame, and what screens and tests have shown of its boundary."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from raysearch.search import options
from raysearch.search.frame import Frame
from raysearch.search.history import History
from raysearch.search.local import Screens
from raysearch.search.start import Outset
from raysearch.search.subsearches import Subsearches
from raysearch.search.views import OWN, seen_by
from raysearch.support.arrays import Flags, Floats

_MOST_TESTS = 500  # the latest, from which the level is learned


class Piece:
    """A part of the region with a first point of its own. Its ends share their screens and tests."""

    def __init__(self, number: int, outset: Outset, origin: Floats, frame: Frame, subsearches: Subsearches) -> None:
        self.number = number
        self.origin = origin
        self.frame = frame
        self._outset = outset
        self.space = space = outset.space
        self.members = {number}  # the pieces, as rays number them, that have turned out to be this one
        radii = np.minimum(frame.lengths, options.LONGEST_RIDGE * frame.lengths_alone)
        self.unbounded_at = np.minimum(options.UNBOUNDED_AT * radii, options.WIDEST * space.first_steps())
        reach = options.HORIZON * self.unbounded_at
        self.within_horizon = replace(
            space, lower=np.maximum(space.lower, origin - reach), upper=np.minimum(space.upper, origin + reach)
        )
        self.implied: list[str] = []  # constraints that every screen of the first one gives too
        self._subsearches = subsearches
        self._seen = (0, 0)
        self._target = ""
        self._history = History.empty(space.dimension)
        self._screens = dict[str, Screens]()

    @property
    def history(self) -> History:
        """The piece's evaluations so far."""
        everything = self._subsearches.history
        if self._seen != (len(everything), len(self.members)):
            kept, first = (self._history, self._seen[0]) if self._seen[1] == len(self.members) else (everything[:0], 0)
            self._seen = (len(everything), len(self.members))
            self._screens = {}
            new = everything[first:]
            self._history = kept.joined(self.seen(new[np.isin(new.piece, list(self.members))]))
        return self._history

    def seen_by(self, target: str) -> "Piece":
        """The piece as this target's climbs see it. It is the same for all, unless they have tests of their own."""
        if not self._outset.own_tests:
            return self
        view = copy.copy(self)
        view._target, view.implied = target, [OWN] if target in self._outset.own_tests else []
        return view

    def seen(self, evaluations: History) -> History:
        """These, as they are in `history`."""
        return seen_by(self._target, evaluations, self._outset)

    def screens(self, constraint: str) -> Screens:
        """Its screens of a constraint, with the divisors that put the boundary where tests have found it."""
        history = self.history
        if constraint not in self._screens:
            rows = Screens.of(history, constraint).rows
            self._screens[constraint] = Screens(rows, np.exp(self.level(constraint, rows.points)))
        return self._screens[constraint]

    def level(self, constraint: str, points: Floats) -> Floats:
        """The margin at which the test is expected to flip at each point, by kriging from the tests so far."""
        history = self.history
        tests = history[(history.margin_of == constraint) & np.isfinite(history.margin_limit)][-_MOST_TESTS:]
        if not tests.margin_limit.any():
            return np.zeros(len(points))
        # The critical value levels off along a ridge, so far points count as nearer than they are.
        known, wanted = (np.arcsinh(self.frame.steps(own - self.origin)) for own in (tests.points, points))
        constant, trend, local = np.square(options.LEVEL_SPREADS)
        least, growth = options.LEVEL_NOISE

        def covariance(places: Floats) -> Floats:
            return constant + trend * places @ known.T + local * np.exp(-cdist(places, known))

        noise = least + growth * np.abs(tests.margin - tests.margin_limit)
        return covariance(wanted) @ np.linalg.solve(covariance(known) + np.diag(noise**2), tests.margin_limit)

    def seems_inside(self, constraints: Sequence[str], safety: float) -> Flags:
        """The evaluations at points that were accepted, or that every constraint's screen puts inside by `safety`."""
        history = self.history
        inside = ~np.isin(history.key, history.key[history.rejected | history.failed])
        for rows, divisors in map(self.screens, constraints):
            inside &= np.isin(history.key, rows.key[rows.margin - np.log(divisors) <= -safety])
        return inside | history.accepted
