"""A piece of the region: its first point and frame, and what screens and tests have shown of its boundary."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raysearch.search import options
from raysearch.search.frame import Frame
from raysearch.search.history import History, keys_of
from raysearch.search.level import Level
from raysearch.search.local import Screens
from raysearch.search.start import Outset
from raysearch.search.subsearches import Subsearches
from raysearch.search.views import implied_for, seen_by
from raysearch.support.arrays import Flags, Floats


class Tip(NamedTuple):
    """Where a climb stands, and its frame there."""

    point: Floats
    frame: Frame


class Piece:
    """A part of the region with a first point of its own. Its ends share their screens and tests."""

    def __init__(self, number: int, outset: Outset, origin: Floats, frame: Frame, subsearches: Subsearches) -> None:
        self.number = number
        self.origin = origin
        self.frame = frame
        self._outset = outset
        self.space = space = outset.space
        self.test_size = outset.test_size
        self.members = {number}  # the pieces, as rays number them, that have turned out to be this one
        radii = np.minimum(frame.lengths, options.LONGEST_RIDGE * frame.lengths_alone)
        self.unbounded_at = np.minimum(options.UNBOUNDED_AT * radii, options.WIDEST * space.first_steps())
        reach = options.HORIZON * self.unbounded_at
        self.within_horizon = replace(
            space, lower=np.maximum(space.lower, origin - reach), upper=np.minimum(space.upper, origin + reach)
        )
        self.implied = implied_for("", outset)
        self.tips = dict[str, Tip]()  # of its climbs, by their aims
        self._subsearches = subsearches
        self._seen = (0, 0)
        self._target = ""
        self._history = History.empty(space.dimension)
        self._screens = dict[str, Screens]()
        self._levels = dict[str, Level]()

    @property
    def history(self) -> History:
        """The piece's evaluations so far."""
        everything = self._subsearches.history
        if self._seen != (len(everything), len(self.members)):
            kept, first = (self._history, self._seen[0]) if self._seen[1] == len(self.members) else (everything[:0], 0)
            self._seen = (len(everything), len(self.members))
            new = everything[first:]
            new = self.seen(new[np.isin(new.piece, list(self.members))])
            self._history = kept.joined(new)
            self._screens = {}
            if not first or np.isfinite(new.margin_limit).any():  # only tests show the level
                self._levels = {}
        return self._history

    def seen_by(self, target: str) -> "Piece":
        """The piece as this target's climbs see it. It is the same for all, unless they have tests of their own."""
        if not self._outset.own_tests:
            return self
        view = copy.copy(self)
        view._target, view.implied = target, implied_for(target, self._outset)
        return view

    def seen(self, evaluations: History) -> History:
        """These, as they are in `history`."""
        return seen_by(self._target, evaluations, self._outset)

    def screens(self, constraint: str) -> Screens:
        """Its screens of a constraint, with the divisors that put the boundary where tests have found it."""
        history = self.history
        if constraint not in self._screens:
            rows = Screens.of(history, constraint).rows
            self._screens[constraint] = Screens(rows, np.exp(self.level(constraint).at(rows.points)))
        return self._screens[constraint]

    def level(self, constraint: str) -> Level:
        """Where that constraint's test flips, by the tests so far."""
        history = self.history
        if constraint not in self._levels:
            self._levels[constraint] = Level(history, constraint, self._places)
        return self._levels[constraint]

    def _places(self, points: Floats) -> Floats:
        """The critical value levels off along a ridge, so far points count as nearer than they are."""
        return np.arcsinh(self.frame.steps(points - self.origin))

    def excess(self, constraint: str, points: Floats) -> Floats:
        """By how much the margin at each point exceeds the level. It is infinite where there is no screen."""
        rows, divisors = self.screens(constraint)
        keys = keys_of(points)
        wanted = np.isin(rows.key, keys)
        by_key = dict(zip(rows.key[wanted].tolist(), rows.margin[wanted] - np.log(divisors[wanted]), strict=True))
        return np.array([by_key.get(key, np.inf) for key in keys.tolist()])

    def seems_inside(self, constraints: Sequence[str], safety: float) -> Flags:
        """The evaluations at points that were accepted, or that every constraint's screen puts inside by `safety`."""
        history = self.history
        inside = ~np.isin(history.key, history.key[history.rejected | history.failed])
        for rows, divisors in map(self.screens, constraints):
            inside &= np.isin(history.key, rows.key[rows.margin - np.log(divisors) <= -safety])
        return inside | history.accepted
