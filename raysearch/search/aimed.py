"""The aimed search: learn the region's scale, aim screens at each end, and confirm the best with the full test.

Where the test uses moments, a `Climber` follows each end. Ends that only transport limits are left to a `Prospector`,
which has nothing but margins to go by.
"""

from collections import Counter
from collections.abc import Generator, Mapping, Sequence

import numpy as np

from raysearch.job.settings import SearchSettings
from raysearch.search import tuning
from raysearch.search.climbing import Climber
from raysearch.search.endpoints import AT_BOUND, MOVING, SETTLED, UNBOUNDED, End, Target, outline_targets
from raysearch.search.first_point import Outset, find_first_point
from raysearch.search.fitting import Fit
from raysearch.search.history import History
from raysearch.search.linear import Linear
from raysearch.search.pieces import Piece
from raysearch.search.prospecting import Prospector
from raysearch.search.reach import Reach
from raysearch.search.restarts import restart
from raysearch.search.schedule import Plan, Stage
from raysearch.search.subsearches import Subsearch, Subsearches
from raysearch.search.tilt import Tilt
from raysearch.support.arrays import Floats

_RESTART_ROUND = 4  # at the latest; sooner if the ends settle
_STAGES_IN_AN_IDLE_ROUND = 8
_LEAST_DEPTH = 0.02  # in the margin: an accepted first point counts as this far inside

Work = dict[int, list[Target]]  # the ends still moving, by piece


class AimedSearch:
    """`ends` holds the status of each end, by its aim, as of the last whole round."""

    def __init__(
        self, outset: Outset, targets: Sequence[Target], settings: SearchSettings, kept: Mapping[str, End]
    ) -> None:
        """`kept` has the ends of a finished search that this one adds to. They stand until a point goes beyond them."""
        self._outset, self._targets, self._settings, self._kept = outset, list(targets), settings, kept
        self._seed = settings.seed or 0
        self._stage_rays = tuning.stage_rays(settings.rays, len(targets))
        self._pieces: dict[int, Piece] = {}
        self._climbers: dict[tuple[int, str], Climber] = {}
        self._scouts: dict[int, list[Climber]] = {}
        self._ages = Counter[int]()  # rounds that each piece has had
        self._prospectors: dict[int, Prospector] = {}
        self.ends = dict(kept)

    def plan(self, history: History) -> Plan:
        """The stages that follow `history`, which may be empty."""
        settings, subsearches = self._settings, Subsearches(history)
        fits = yield from find_first_point(self._outset, subsearches, settings.first_point_tests, self._seed)
        if not subsearches.history.accepted.any():
            return "nothing accepted"
        first_round = round = int(subsearches.history.round.max())
        restarted = bool(self._kept)
        while True:
            fresh = sorted(set(subsearches.history.piece[subsearches.history.accepted].tolist()) - self._pieces.keys())
            work = self._judge(subsearches.history)
            if restarted and not (work or fresh or subsearches):
                return "settled"
            round += 1
            if settings.rounds is not None and round > settings.rounds:
                return "rounds"
            if fresh:
                yield from subsearches.finish(
                    round, [self._survey(subsearches, number, fits.get(number)) for number in fresh]
                )
                work = self._judge(subsearches.history)
            if not restarted and (round - first_round == _RESTART_ROUND or not work):
                subsearches.add(self._restart(subsearches, round))
                restarted = True
            yield from self._round(subsearches, round, work)

    def _survey(self, subsearches: Subsearches, number: int, fit: Fit | None) -> Subsearch:
        """Learn a piece's frame and scale. With moments in the test, first go to where they fit best."""
        outset = self._outset

        def deepest() -> History:
            accepted = subsearches.history[subsearches.history.accepted & (subsearches.history.piece == number)]
            comparable = accepted[accepted.of_moments] if accepted.of_moments.any() else accepted
            return comparable[[np.nan_to_num(comparable.margin, nan=np.inf).argmin()]]

        frame = outset.first_frame() if fit is None else fit.frame
        if outset.has_moments and (fit is None or not np.array_equal(fit.point, deepest().points[0])):
            fit = Fit(outset.space, deepest().points[0], frame, "scale", number)
            yield from fit.find_accepted(True, eager=False) if outset.tests_moments else fit.measure()
            frame = fit.frame
        first, model = deepest(), None
        origin, margin, level = first.points[0], float(first.margin[0]), 0.0
        if outset.tests_moments and first.of_moments[0] and fit is not None:
            model, level = fit.model, float(first.margin_limit[0])
        reach = Reach(outset.space, origin, frame, max(level, margin + _LEAST_DEPTH), number, model is not None)
        yield from reach.subsearch()
        self._pieces[number] = piece = Piece(number, outset.space, origin, margin, reach.frame, reach.scale)
        if len(self._pieces) == 1:
            axes = (piece.frame if model is None else model.frame).axes
            for pair in self._settings.outlines or []:
                self._targets += outline_targets(outset.space, pair, axes, tuning.OUTLINE_DIRECTIONS)
        if model is not None:
            for place, target in enumerate(self._targets):
                tolerance, seed = self._settings.tolerance, [self._seed, number, place]
                self._climbers[number, target.aim] = Climber(piece, target, model, max(level, margin), tolerance, seed)

    def _judge(self, history: History) -> Work:
        """Bring `ends` up to date, and return those that need more work."""
        work: Work = {}
        found: dict[str, list[Floats]] = {target.aim: [] for target in self._targets}
        judged: dict[str, list[End]] = {target.aim: [] for target in self._targets}
        targets = [target for target in self._targets if not self._stands(target, history)]
        for number, piece in self._pieces.items():
            own = history[history.piece == number]
            accepted = own[own.accepted]
            for target in targets:
                point = accepted.points[target.values(accepted).argmax()]
                near = tuning.SAME_END * np.ptp(accepted.points, axis=0)
                if any((np.abs(point - other) <= near).all() for other in found[target.aim]):
                    continue  # two pieces that have reached the same end need only one search there
                found[target.aim].append(point)
                judged[target.aim].append(self._judge_end(piece, target, own))
                if judged[target.aim][-1].status == MOVING:
                    work.setdefault(number, []).append(target)
            if self._scouting(number):
                work.setdefault(number, [])
        for target in targets if self._pieces else []:
            ends, best = judged[target.aim], float(target.values(history)[history.accepted].max())
            end = max(ends, key=lambda end: end.valid_to)
            moving = any(other.status == MOVING for other in ends) and end.status not in (AT_BOUND, UNBOUNDED)
            self.ends[target.aim] = End(MOVING if moving else end.status, max(end.valid_to, best))
        return work

    def _stands(self, target: Target, history: History) -> bool:
        end = self._kept.get(target.aim)
        return end is not None and target.values(history[history.accepted]).max() <= end.valid_to

    def _judge_end(self, piece: Piece, target: Target, own: History) -> End:
        climber, tolerance = self._climbers.get((piece.number, target.aim)), self._settings.tolerance
        if climber is not None and not climber.needs_transport:
            progress = (
                SETTLED
                if climber.has_converged(own[own.has_misses], own[own.accepted], self._models(piece.number))
                else MOVING
            )
            return piece.judge(target, own, tolerance, progress, climber.model.frame)
        prospector = self._prospectors.get(piece.number)
        if climber is not None and climber.is_quiet and climber.is_near_its_ceiling(own[own.accepted]):
            progress = SETTLED
        else:
            progress = MOVING if prospector is None else prospector.progress(target, own)
        return piece.judge(target, own, tolerance, progress, piece.frame)

    def _climbers_in(self, number: int) -> list[Climber]:
        ends = [climber for (piece, _), climber in self._climbers.items() if piece == number]
        return ends + self._scouts.get(number, [])

    def _models(self, number: int) -> list[Linear]:
        return [climber.model for climber in self._climbers_in(number)]

    def _scouting(self, number: int) -> list[Climber]:
        """The piece's scouts that are due in its coming round."""
        lead, piece = self._climbers.get((number, self._targets[0].aim)), self._pieces[number]
        if lead is None or self._kept or self._ages[number] + 1 not in tuning.SCOUT_ROUNDS:
            return []
        if number not in self._scouts:
            rng, dimension = np.random.default_rng((self._seed, number)), piece.space.dimension
            directions = (
                rng.standard_normal((tuning.scouts(dimension), dimension)) @ piece.frame.steps(np.eye(dimension)).T
            )
            self._scouts[number] = [lead.scout(weights, k + 1) for k, weights in enumerate(directions)]
        return [scout for scout in self._scouts[number] if not scout.is_quiet]

    def _round(self, subsearches: Subsearches, round: int, work: Work) -> Generator[Stage, History, None]:
        due: list[Subsearch] = []
        for number, targets in work.items():
            own = subsearches.history[subsearches.history.piece == number]
            screens, accepted, left = own[own.has_misses], own[own.accepted], []
            if self._ages[number] + 1 in tuning.TILT_ROUNDS:
                tilt = Tilt.fit(own, self._pieces[number].origin, self._pieces[number].frame)
                for tilted in self._climbers_in(number):
                    tilted.allow_for(tilt)
            models = self._models(number)
            common = Linear.mean(models) if models else None
            if common is not None:
                due += [scout.round(screens, accepted, common, []) for scout in self._scouting(number)]
            self._ages[number] += 1
            for target in targets:
                climber = self._climbers.get((number, target.aim))
                if climber is None or common is None or (climber.needs_transport and climber.is_quiet):
                    left.append(target)
                else:
                    due.append(climber.round(screens, accepted, common, models))
            if left and len(left) == len(targets):  # its screens are dear, so the climbs' results come first
                if number not in self._prospectors:
                    self._prospectors[number] = Prospector(
                        self._pieces[number], subsearches, self._settings, self._stage_rays
                    )
                due.append(self._prospectors[number].round(round, left))
        yield from subsearches.finish(round, due)
        for _ in range(0 if due else _STAGES_IN_AN_IDLE_ROUND):
            yield from subsearches.stage(round)

    def _restart(self, subsearches: Subsearches, round: int) -> Subsearch:
        number = min(self._pieces)
        prospector, piece = self._prospectors.get(number), self._pieces[number]
        frame = piece.frame if prospector is None else prospector.frame()
        return restart(
            self._outset, subsearches, piece, frame, self._stage_rays, self._settings.restarts, (self._seed, round)
        )
