"""The aimed search: find a first point, learn the region's shape there, and climb to every end side by side."""

from collections.abc import Mapping, Sequence

import numpy as np

from raysearch.job.settings import SearchSettings
from raysearch.search import options
from raysearch.search.endpoints import AT_BOUND, MOVING, UNBOUNDED, End, Target, outline_targets
from raysearch.search.ends import Climb
from raysearch.search.history import History
from raysearch.search.pieces import Piece
from raysearch.search.schedule import Plan
from raysearch.search.start import Descent, Outset, find_first_point, find_other_pieces
from raysearch.search.subsearches import Subsearch, Subsearches

_MULTISTART_ROUND = 4  # by which the region's size is known


class AimedSearch:
    """`ends` holds the status of each end, by its aim, as of the last whole round."""

    def __init__(
        self, outset: Outset, targets: Sequence[Target], settings: SearchSettings, kept: Mapping[str, End]
    ) -> None:
        """`kept` has the ends of a finished search that this one adds to. They stand until a point goes beyond them."""
        self._outset = outset
        self._targets = list(targets)
        self._settings = settings
        self._kept = kept
        self._seed = settings.seed or 0
        self._climbs: dict[Piece, list[Climb]] = {}
        self.ends = dict(kept)

    def plan(self, history: History) -> Plan:
        """The stages that follow `history`, which may be empty."""
        settings = self._settings
        subsearches = Subsearches(history)
        descents = yield from find_first_point(self._outset, subsearches, settings.first_point_tests, self._seed)
        if not subsearches.history.accepted.any():
            return "nothing accepted"
        first_round = round = int(subsearches.history.round.max())
        has_restarted = bool(self._kept)
        while True:
            history = subsearches.history
            fresh = set(history.piece[history.accepted].tolist()).difference(*(own.members for own in self._climbs))
            moving = self._judge(history)
            if has_restarted and not (moving or fresh or subsearches):
                return "settled"
            round += 1
            if settings.rounds is not None and round > settings.rounds:
                return "rounds"
            if fresh:
                surveys = [self._survey(subsearches, number, descents.get(number)) for number in sorted(fresh)]
                yield from subsearches.finish(round, surveys)
                moving = self._judge(subsearches.history)
            if not has_restarted and (round - first_round == _MULTISTART_ROUND or not moving):
                piece = next(iter(self._climbs))
                rng = np.random.default_rng((self._seed, round))
                subsearches.add(
                    find_other_pieces(self._outset, subsearches, piece.origin, piece.frame, settings.restarts, rng)
                )
                has_restarted = True
            yield from subsearches.finish(round, [climb.round() for climb in moving] or list(subsearches))

    def _survey(self, subsearches: Subsearches, number: int, descent: Descent | None) -> Subsearch:
        """Find a piece's deepest point and its frame there, unless a descent has done so, and start its climbs."""
        outset = self._outset

        def deepest() -> History:
            accepted = subsearches.history[subsearches.history.accepted & (subsearches.history.piece == number)]
            return accepted[[np.nan_to_num(accepted.margin, nan=np.inf).argmin()]]

        if descent is None or outset.guide:
            descent = Descent(outset, deepest().points[0], descent.frame if descent else None, "scale", number)
            if outset.guide:
                yield from descent.descend([outset.guide], moves=False)
            yield from descent.find_accepted(guided=False)
        yield from descent.survey()
        origin = deepest().points[0]
        for piece in self._climbs:
            if piece.frame.distances(origin - piece.origin) < options.SAME_PIECE:
                piece.members.add(number)
                return
        piece = Piece(number, outset, origin, descent.frame, subsearches)
        for pair in [] if self._climbs else self._settings.outlines or []:
            self._targets += outline_targets(outset.space, pair, piece.frame.axes, options.OUTLINE_DIRECTIONS)
        views = {target.name: piece.seen_by(target.name) for target in self._targets}
        self._climbs[piece] = [
            Climb(
                views[target.name], target, outset.constraints[0], self._settings.precision, (self._seed, number, place)
            )
            for place, target in enumerate(self._targets)
        ]

    def _judge(self, history: History) -> list[Climb]:
        """Bring `ends` up to date, and return the climbs that are still moving."""
        moving = []
        accepted = history[history.accepted]
        for place, target in enumerate(self._targets):
            climbs = [own[place] for own in self._climbs.values() if own[place].piece.history.accepted.any()]
            best = float(target.values(accepted)[accepted.counts_for(target.name)].max(initial=-np.inf))
            if not climbs or (target.aim in self._kept and best <= self._kept[target.aim].valid_to):
                continue
            ends = {climb: climb.end() for climb in climbs}
            furthest = max(ends.values(), key=lambda end: end.valid_to)
            due = [] if furthest.status in (AT_BOUND, UNBOUNDED) else [c for c in ends if ends[c].status == MOVING]
            self.ends[target.aim] = End(MOVING if due else furthest.status, max(furthest.valid_to, best))
            moving += due
        return moving
