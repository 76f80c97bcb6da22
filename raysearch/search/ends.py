"""The climb to one end of an interval: an ascent, the tests that confirm it, and the attempts to beat it."""

import math
from collections.abc import Sequence

from raysearch.search import options
from raysearch.search.ascent import Ascent, Standing
from raysearch.search.course import Course
from raysearch.search.endpoints import MOVING, SETTLED, STALLED, End, Target
from raysearch.search.history import History
from raysearch.search.local import LocalModel
from raysearch.search.looks import Looks
from raysearch.search.pieces import Piece, Tip
from raysearch.search.rays import Ray
from raysearch.search.scouts import Scouts
from raysearch.search.status import judge, touches_a_condition
from raysearch.search.subsearches import Subsearch


class Climb:
    """One end, in one piece.

    Once its ascent is quiet, the incumbent is tested, and then a point just beyond. If that is rejected, the end is
    *bracketed*. It is settled when scouts from elsewhere, and then looks beyond it, have failed to beat it.
    """

    def __init__(self, piece: Piece, target: Target, constraint: str, precision: float, seed: Sequence[int]) -> None:
        self.piece = piece
        self._course = Course(piece, target.aim, constraint, precision, seed)
        self._ascent = Ascent(self._course, target)
        self._scouts = Scouts(self._course, self._ascent)
        self._looks = Looks(self._course, self._ascent)
        self._rounds = 0
        self._stride = options.BEYOND
        self._rejected = -math.inf  # the value at the last test of the incumbent or just beyond that was not accepted
        self._has_no_beyond = False

    def end(self) -> End:
        """Its status, and how far that holds."""
        return judge(self.piece, self._ascent.target, self._ascent.frame, self._progress(), self._course.precision)

    def _progress(self) -> str:
        ascent = self._ascent
        standing = ascent.standing()
        if self._rounds >= options.MOST_ROUNDS:
            return STALLED
        if self._is_bracketed(standing):
            if ascent.model is not None and self._looks.are_due(standing):
                return MOVING
            may_hide_a_corner = ascent.is_rough and len(standing.point) > options.MOST_FOR_A_MARGIN
            return STALLED if may_hide_a_corner or self._looks.are_too_few else SETTLED
        if self._is_quiet(standing) and self._has_no_beyond:
            has_a_cause = not ascent.target.is_linear or touches_a_condition(self.piece, ascent.frame, standing.point)
            return SETTLED if has_a_cause else STALLED
        return MOVING

    def _is_quiet(self, standing: Standing) -> bool:
        quiet_at = self._ascent.quiet_at
        return quiet_at is not None and standing.value <= min(quiet_at, standing.proven) + standing.least

    def _is_bracketed(self, standing: Standing) -> bool:
        gap = self._rejected - standing.proven
        return self._is_quiet(standing) and 0 < gap <= options.NEAR_ENOUGH * standing.least

    def round(self) -> Subsearch:
        """The next few stages of whatever is due."""
        self._rounds += 1
        standing = self._ascent.standing()
        model = self._ascent.model
        if model is None or not self._is_bracketed(standing):
            yield from self._ascend(standing)
            self.piece.tips[self._course.aim] = Tip(self._ascent.standing().point, self._ascent.frame)
        elif self._scouts.are_due():
            yield from self._scouts.send()
        else:
            yield from self._look(model, standing)

    def _ascend(self, standing: Standing) -> Subsearch:
        """Test and probe where that is due, and then step."""
        ascent = self._ascent
        test = self._due_test(standing)
        found = yield test + ascent.due_probes(standing.point)
        if test and len(found):
            self._learn(self.piece.seen(found[:1]), test[0].origin is not standing.point, standing)
            if self._is_bracketed(ascent.standing()) or self._progress() != MOVING:
                return
        before = ascent.standing()
        if not (yield from ascent.advance(found[len(test) :])):
            self._has_no_beyond = True
        elif ascent.standing().value > before.value + before.least:
            self._has_no_beyond = False

    def _look(self, model: LocalModel, standing: Standing) -> Subsearch:
        test = yield from self._looks.look(model)
        found = self.piece.seen((yield test))
        if len(found) and (found.accepted[0] or self._has_new_constraint(found)):
            self._learn(found, True, standing)
            self._stride = options.BEYOND  # a lucky point is no sign that longer strides will do

    def _due_test(self, standing: Standing) -> list[Ray]:
        """Of the incumbent; or once that is accepted and the ascent is quiet, of the likeliest point just beyond."""
        centre, value, proven, least = standing
        ascent = self._ascent
        model = ascent.model
        point = None
        if ascent.quiet_at is None or value > ascent.quiet_at + least:
            is_due = self._rounds.bit_count() == 1 and value > proven + options.WORTH_A_TEST * least
            point = centre if is_due else None
        elif value > proven + least:
            point = centre
        elif model is not None:
            point = self._course.deepest_at(model, ascent.target, proven + self._stride * least)
            self._has_no_beyond = point is None or bool(ascent.target.expected(point) <= proven)
            point = None if self._has_no_beyond else point
        return [] if model is None or point is None else [self._course.test(model, point)]

    def _has_new_constraint(self, test: History) -> bool:
        return bool(test.rejected[0]) and test.decided_by[0] not in self._course.constraints

    def _learn(self, test: History, is_beyond: bool, before: Standing) -> None:
        ascent = self._ascent
        if test.accepted[0]:
            gain = float(ascent.target.values(test)[0]) - before.proven
            if gain > options.BEYOND * before.least:
                self._looks.begin_again()
            self._stride *= 2 if is_beyond else 1
            self._has_no_beyond = is_beyond and gain <= before.least  # a quantity may peak inside the region
        elif self._has_new_constraint(test):
            self._course.constraints.append(test.decided_by[0])
            ascent.restart(ascent.frame)
        else:
            self._rejected = float(ascent.target.expected(test.points[0]))
            if is_beyond:
                self._stride = options.BEYOND
            else:
                self._course.safety *= 2
                ascent.quiet_at = None
