"""One end of an interval: a walk outwards along the profile, which is the least criterion at each height."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, chdtri, ndtr, ndtri

from raysearch.estimation import tasks
from raysearch.estimation.descent import USUAL_DAMPING, Place, Pull
from raysearch.estimation.estimator import Anchor, End
from raysearch.estimation.plans import Failed, Plan, do
from raysearch.estimation.tasks import FLAT, Centre, Leg, Node, Outlook
from raysearch.search.endpoints import AT_BOUND, AT_CONSTRAINT, AT_FAILURES, SETTLED, STALLED, UNBOUNDED

USUAL, WIDEST = 1.9599, 2.6  # the first is rounded down, so that interpolation cannot take a 95% end off its bound
SCORES = (0.0, 0.7, 1.3, 1.65, USUAL, 2.3, WIDEST)  # the normal quantiles at which an end is tabulated
_NEAR_THE_CUT = 0.08  # a node whose root is within this share of the cut's may be interpolated from
_PRECISION = 0.05  # of the last interpolation, as a share of the way from the best fit
_MOST_NODES, _MOST_TASKS = 25, 8  # for one level, and for one node
_GROWTH = 3.0  # a leg goes at most so many times the way that has been come
_STIFFNESS = 10.0  # the pull at the start of a leg, in cuts
_FAR = 100.0  # in standard deviations of one observation. A profile that is still low there is unbounded
_TOUCHING = 1e-3  # a walk that has only this share of its way left is at the bound
_NO_PROGRESS = 0.02  # as a share of a leg
_CLEARLY_BETTER = 0.5  # than the best fit, in the criterion
_MOST_NOISE = 0.1
_MOST_SETBACKS = 3
_MOST_MEASUREMENTS = 8
_MOST_NODES_FOR_AN_EDGE = 4
_ABSORBED = 2.0  # selection makes the profile so many times as wide as it would be, where best fits are a range
_RANGE, _RANGE_OF_AN_EXACT_FIT = 0.25, 0.05  # the best fits are a range if they go this share of the way to the end
_TOLERANCE = 0.05  # of the criterion, as a share of the cut


def cut_root(node: Node, score: float) -> float:
    """The root of the excess that is as rare at this node as ±`score` is for a normal."""
    return math.sqrt(node.scale * _chi_squared(node.degrees, score))


@functools.lru_cache(maxsize=4096)
def _chi_squared(degrees: float, score: float) -> float:
    return float(chdtri(degrees, _sides(degrees) * ndtr(-score)))


def _sides(degrees: float) -> float:
    """One degree of freedom spends half of its tail on the interval's other end. Many may spend all on this one."""
    return 1 + 1 / degrees


def root(node: Node) -> float:
    """Of its excess."""
    return math.sqrt(max(node.excess, 0.0))


def share_of_cut(node: Node, score: float) -> float:
    """At most 1 if the node is in the interval of this score."""
    return root(node) / cut_root(node, score)


def _slack(score: float) -> float:
    """The widest level gets less precision than the usual one."""
    return 1.0 if score == USUAL else 2.0


class Profile:
    """Heights grow outwards. The nodes are kept in their order, and the first is the best fit.

    A height that is dear is walked to by old slopes. They are measured again at the cut, until that gains nothing.
    """

    def __init__(self, anchor: Anchor, best: Centre, end: End, limit: float, size: int, widest: float = WIDEST) -> None:
        """No height can pass the `limit`. `size` is the number of observations. It walks to the score `widest`."""
        self._widest = widest
        self._anchor = anchor
        self._best = best
        self.end = end
        self.limit = limit
        self._size = size
        self.nodes: list[Node] = []
        self._forces: dict[float, float] = {}  # the profile's slope, by the height of a node
        self._outlook = Outlook(math.nan, math.nan, math.nan)
        self._tried: set[bytes] = set()  # the points of other walks from which it has started
        self._legs: set[tuple[float, ...]] = set()  # that it has gone
        self.status = SETTLED  # why the walk ended
        self.better: Place | None = None  # one that beats the best fit
        self.errors: list[str] = []
        self.failures = 0

    def walk(self) -> Plan[None]:
        """Find the end at the usual level and at the widest, and the end of the best fits."""
        outlook = yield from do(tasks.outlook, self._best, self.end)
        if isinstance(outlook, Failed):
            self._note_failure(outlook.message)
            self.status = AT_FAILURES
            return
        self._outlook = outlook
        self.nodes = [Node(self._best.place._replace(height=outlook.height))]
        if math.isinf(outlook.height):
            self.status = UNBOUNDED
            return
        yield from self._reach_all()

    def _reach_all(self) -> Plan[None]:
        for score in dict.fromkeys([USUAL, self._widest]):
            yield from self._reach(score)
            if self._outlook.is_dear:
                yield from self._measure_at_the_cut(score)
        yield from self._reach(USUAL)
        yield from self._find_edge()

    def _measure_at_the_cut(self, score: float) -> Plan[None]:
        for _ in range(_MOST_MEASUREMENTS):
            if len(self.nodes) == 1 or self.status in (AT_BOUND, UNBOUNDED):
                return
            own = min(self.nodes[1:], key=lambda node: (abs(share_of_cut(node, score) - 1), -node.place.height))
            cut = max(root(own), math.sqrt(FLAT))
            node = yield from self._go(own, own.place.height, cut, self._steepness(own), measures=True)
            if node is None or not self._adopt(node, self._margin() / 2):
                return
            yield from self._reach(score)

    def _margin(self) -> float:
        """By how much another point must beat this end."""
        way = self._way(min(self.height_at(USUAL), self.nodes[-1].place.height)) or self._outlook.unit
        own = min(self.nodes, key=lambda node: abs(share_of_cut(node, USUAL) - 1))
        return (_PRECISION + self._noise_at(own, USUAL)) * way

    def _adopt(self, node: Node, margin: float) -> bool:
        """Take a node that goes further than this profile does at its level. What lies beyond it is dropped."""
        if node.place.height <= self.height_at(score_of(node)) + margin:
            return False
        self.nodes = [other for other in self.nodes if other.place.height < node.place.height]
        self._add(node)
        self.status = SETTLED
        return True

    def _note_failure(self, message: str, count: int = 1) -> None:
        self.errors.append(message)
        self.failures += count

    def _way(self, height: float) -> float:
        return height - self._outlook.height

    def _around(self, score: float) -> tuple[Node, Node | None]:
        """The outermost node in the interval of this score, and the next."""
        last = max(place for place, node in enumerate(self.nodes) if share_of_cut(node, score) <= 1)
        return self.nodes[last], self.nodes[last + 1] if last + 1 < len(self.nodes) else None

    def _reach(self, score: float) -> Plan[None]:
        """Add nodes until one is near the cut, or something else ends the walk."""
        setbacks = 0
        least_steepness = 0.0
        for _ in range(_MOST_NODES):
            inner, outer = self._around(score)
            if outer is None and self._has_ended(inner):
                return
            aim, steepness = self._aim(inner, outer, score)
            if self._is_known(aim, inner, outer, score):
                return
            start = outer if outer is not None and inner.excess <= FLAT and inner is not self.nodes[0] else inner
            cut = cut_root(outer or inner, score)
            if outer is None:
                cut = max(cut, root(inner) + steepness * (aim - inner.place.height))
            steepness = max(steepness, least_steepness)
            leg = (start.place.height, aim, cut, steepness)
            if outer is not None and leg in self._legs:  # it would again fall outside the two nodes
                return
            self._legs.add(leg)
            node = yield from self._go(start, aim, cut, steepness, slack=_slack(score))
            if node is None:
                self.status = self.status if outer else AT_FAILURES
                return
            progress = (node.place.height - inner.place.height) / (aim - inner.place.height)
            if progress > 0:
                self._add(node)

            # A pull that is stopped early and low has met a rise that is steeper than it was made for.
            is_stopped = progress < 1 / 2 and root(node) < cut / 2
            least_steepness = self._forces[node.place.height] / (2 * max(root(node), cut / 20)) if is_stopped else 0.0
            setbacks = setbacks + 1 if progress < _NO_PROGRESS and root(node) < root(inner) + cut / 10 else 0
            if setbacks == _MOST_SETBACKS:
                self.status = self.status if outer else self._why_held(node)
                return
        if self._around(score)[1] is None:
            self.status = STALLED

    def _has_ended(self, last: Node) -> bool:
        # A best fit can lie far out on a plateau, and the rise is then on the way back.
        far = _FAR * max(math.sqrt(self._size) * self._outlook.unit, abs(self._outlook.height))
        if self.limit - last.place.height <= _TOUCHING * max(self._way(last.place.height), self._outlook.unit):
            self.status = AT_BOUND
        elif self._outlook.unit and self._way(last.place.height) > far:
            self.status = UNBOUNDED
        elif not self._outlook.unit and len(self.nodes) == 1:  # a quantity that nothing moves here
            self.status = AT_CONSTRAINT
        return self.status != SETTLED

    def _why_held(self, node: Node) -> str:
        if node.place.failures:
            return AT_FAILURES
        # A quantity can have a greatest value of its own, as a probability does.
        if node.is_walled or self.end.weights is None:
            return AT_CONSTRAINT
        return STALLED

    def _steepness(self, node: Node) -> float:
        """How fast the root of the excess rises at a node, or 0 if that is not known."""
        force = self._forces.get(node.place.height, 0.0)
        return force / (2 * root(node)) if node.excess > FLAT and force > 0 else 0.0

    def _aim(self, inner: Node, outer: Node | None, score: float) -> tuple[float, float]:
        """The height at which the cut is expected, and the steepness of the root there."""
        height = inner.place.height
        if outer is None:
            wanted = cut_root(inner, score) - root(inner)
            longest = max(_GROWTH * self._way(height), cut_root(inner, score) * self._outlook.deviation)
            on_average = root(inner) / (self._way(height) or math.inf)
            steepness = max(self._steepness(inner), on_average / 2, wanted / longest)
            length = wanted / steepness
            if len(self.nodes) > 2 and self.nodes[-2].excess > FLAT:
                # The cut can grow with the excess, so that the walk nears it ever more slowly, or never does.
                share = share_of_cut(inner, score)
                earlier = self.nodes[-2]
                gain = max(share - share_of_cut(earlier, score), 1e-9) / (height - earlier.place.height)
                length = max(length, min((1 - share) / gain, longest, 3 * (height - earlier.place.height)))
            return min(height + length, self.limit), steepness

        gap = outer.place.height - height
        low = share_of_cut(inner, score)
        high = share_of_cut(outer, score)
        aim = height + gap * (1 - low) / (high - low)
        steepness = max(root(outer) - root(inner), 1e-3) / gap
        if inner.excess <= FLAT and self._steepness(outer) > steepness:  # the rise begins somewhere between them
            steepness = self._steepness(outer)
            aim = max(aim, outer.place.height - (root(outer) - cut_root(outer, score)) / steepness)
        return aim, steepness

    def _is_known(self, aim: float, inner: Node, outer: Node | None, score: float) -> bool:
        """Whether a node at the `aim` would add nothing to what these two say."""
        for node in (inner, outer or inner):
            noise = self._noise_at(node, score)
            slack = _slack(score)
            is_near = abs(aim - node.place.height) <= (slack * _PRECISION + noise) * self._way(aim)
            if is_near and abs(share_of_cut(node, score) - 1) < slack * _NEAR_THE_CUT + noise:
                return True
        # The cut can jump, as inequalities begin to bind.
        gap = math.inf if outer is None else outer.place.height - inner.place.height
        narrow = min(
            (0.3 + self._anchor.roughness) * self._outlook.deviation, (_PRECISION + 2 * noise) * self._way(aim)
        )
        return gap < max(narrow, 1e-3 * self._way(aim))

    def _go(
        self,
        start: Node,
        aim: float,
        cut: float,
        steepness: float,
        known: Node | None = None,
        slack: float = 1.0,
        measures: bool = False,
    ) -> Plan[Node | None]:
        """The node at about the `aim`. The pull is soft, so that it stops at a steep rise that it did not expect."""
        length = max(abs(aim - start.place.height), self._way(aim) / 2, 1e-6 * self._outlook.unit)
        strength = math.sqrt(_STIFFNESS) * cut / length
        pull = Pull(aim + cut * steepness / strength**2, strength)
        return (yield from self._pulled(start, pull, slack * _TOLERANCE * cut**2, known, measures))

    def _pulled(
        self, start: Node, pull: Pull, tolerance: float, known: Node | None = None, measures: bool = False
    ) -> Plan[Node | None]:
        place = start.place
        tolerance = tolerance + self._roughness_at(start.place)
        damping = USUAL_DAMPING * min((pull.strength * self._unit_at(place)) ** 2, 1.0)
        place = place._replace(state="moving", small_gains=0, damping=max(damping, 1e-10))
        leg = Leg(self.end, pull, tolerance, True, start.has_fresh_slopes, known and known.place.point, measures)
        for number in range(_MOST_TASKS):
            if number + 1 == _MOST_TASKS:
                place = place._replace(state="stuck")
            found = yield from do(tasks.climb, self._anchor, self._best, place, leg)
            if isinstance(found, Failed):
                self._note_failure(found.message)
                return None
            node = found
            place = found.place
            leg = leg._replace(is_new=False)
            if place.error:
                self._note_failure(place.error, place.failures)
            gain = self._best.place.value - place.value
            if self._best.may_move and gain > _CLEARLY_BETTER + 3 * self._roughness_at(place):
                self.better = place
            if place.state != "moving":
                break
        self._forces[place.height] = 2 * pull.strength**2 * (pull.goal - place.height)
        return node

    def _roughness_at(self, place: Place) -> float:
        """The noise in the excess of a simulated criterion. It grows with the way, as a random walk's does."""
        return self._anchor.roughness * math.sqrt(
            abs(self._way(place.height)) / (2 * self._outlook.unit or math.inf) + 1
        )

    def _noise_at(self, node: Node, score: float) -> float:
        """The share of its cut by which a node may be off for that reason."""
        return min(self._roughness_at(node.place) / cut_root(node, score) ** 2 / 2, _MOST_NOISE)

    def _unit_at(self, place: Place) -> float:
        assert place.axes is not None
        if self.end.weights is None:
            return self._outlook.unit
        return float(np.linalg.norm(np.array(self.end.weights) @ place.axes))

    def _add(self, node: Node) -> None:
        """A node that goes further than another and fits better takes its place."""
        height = node.place.height
        share = share_of_cut(node, USUAL)
        kept = [
            other
            for other in self.nodes[1:]
            if other.place.height > height
            or (other.place.height < height and (other.excess <= FLAT or share_of_cut(other, USUAL) <= share))
        ]
        self.nodes[1:] = sorted([*kept, node], key=lambda other: other.place.height)

    def _find_edge(self) -> Plan[None]:
        """Where the profile leaves 0, if it may do so well beyond the best fit."""
        is_absorbed = self._outlook.deviation > _ABSORBED * self._outlook.unit
        if not is_absorbed and all(node.excess > FLAT for node in self.nodes[1:]):
            return
        for _ in range(_MOST_NODES_FOR_AN_EDGE):
            last = max(place for place, node in enumerate(self.nodes) if node.excess <= FLAT)
            if last + 1 == len(self.nodes) or self.nodes[last].excess > FLAT / 4:
                return
            reached = self.nodes[last].place.height
            lowest = self.nodes[last + 1]
            gap = lowest.place.height - reached
            if gap < 2 * _PRECISION * self._way(min(self.height_at(USUAL), self.nodes[-1].place.height)):
                return

            # Follow the slope down from the lowest node that is not flat. If that says too little, halve the gap.
            back = (root(lowest) - math.sqrt(FLAT / 2)) / max(self._steepness(lowest), root(lowest) / gap)
            if not self._is_a_range(lowest.place.height - back) and self._best.place.bare_value > FLAT:
                return
            back = gap / 2 if back > 3 / 4 * gap else back
            node = yield from self._pulled(lowest, Pull(lowest.place.height - back, 3 * root(lowest) / back), FLAT / 2)
            if node is None or not reached < node.place.height < lowest.place.height:
                return
            self._add(node)

    def start_again(self, others: Sequence[Node], is_last_chance: bool) -> Plan[bool]:
        """Profile from where other walks have been. Returns whether that took the end further.

        The start is the node that lies furthest beyond this end. If there is none, it is the nearest, or under
        `is_last_chance` there is nothing to do.
        """
        others = [other for other in others if other.place.point.tobytes() not in self._tried]
        if not self.nodes or not others or math.isinf(self.height_at(SCORES[1])):
            return False
        heights = yield from self._heights([other.place.point for other in others])
        expected = [self.height_at(score_of(other)) for other in others]
        beyond = np.nan_to_num(np.subtract(heights, expected), nan=-np.inf)
        own = min(self.nodes, key=lambda node: abs(share_of_cut(node, USUAL) - 1))
        margin = self._margin()
        is_beyond = beyond.max() > margin
        chosen = int(np.argmax(beyond if is_beyond else heights))
        if math.isinf(heights[chosen]):
            self.status = UNBOUNDED if heights[chosen] > 0 else self.status
            return False
        self._tried.add(others[chosen].place.point.tobytes())
        start = Node(others[chosen].place._replace(height=heights[chosen]))

        if is_beyond:
            node = yield from self._go(start, start.place.height, cut_root(others[chosen], USUAL), 0.0, measures=True)
        elif is_last_chance or self._around(USUAL)[1] is None:
            return False
        else:
            cut = max(root(own), math.sqrt(FLAT))  # a profile that jumps can have only flat nodes inside
            node = yield from self._go(start, own.place.height, cut, self._steepness(own), own, slack=2.0)
        if node is None or score_of(node) > WIDEST or not self._adopt(node, margin / 2):
            return False
        if not self._outlook.unit:
            way = self._way(node.place.height)
            self._outlook = self._outlook._replace(unit=way, deviation=way)
        yield from self._reach_all()
        return True

    def _heights(self, points: Sequence[np.ndarray]) -> Plan[list[float]]:
        if self.end.weights is not None:
            return list(self.end.sign * np.array(points) @ self.end.weights)
        found = yield from do(tasks.heights, self.end, points)
        return [-math.inf] * len(points) if isinstance(found, Failed) else found

    def at_the_cut(self) -> list[Node]:
        """The node that is nearest the end, if it has any but the best fit."""
        inside = [node for node in self.nodes[1:] if share_of_cut(node, WIDEST) <= 1]
        return sorted(inside, key=lambda node: (abs(share_of_cut(node, USUAL) - 1), -node.place.height))[:1]

    @property
    def edge(self) -> float:
        """The furthest that a best fit goes."""
        flat = max(node.place.height for node in self.nodes if node.excess <= FLAT)
        if self.status in (UNBOUNDED, STALLED) and flat == self.nodes[-1].place.height:
            return self.limit
        return flat if self._is_a_range(flat) else self._outlook.height

    def _is_a_range(self, height: float) -> bool:
        """Whether best fits that go so far are more than the bottom of a bowl."""
        share = _RANGE if self._best.place.bare_value > FLAT else _RANGE_OF_AN_EXACT_FIT
        return self._way(height) >= min(share * self._way(self.height_at(USUAL)), 2 * self._outlook.unit)

    def height_at(self, score: float) -> float:
        """The end of the interval of this score. The root of the excess is taken to be linear between nodes."""
        if score <= 0:
            return self.edge
        inner, outer = self._around(score)
        height = inner.place.height
        low = share_of_cut(inner, score)
        if outer is not None:
            return height + (outer.place.height - height) * (1 - low) / (share_of_cut(outer, score) - low)
        if self.status in (UNBOUNDED, STALLED, AT_BOUND):  # nothing has been found to end it
            return self.limit
        return self._aim(inner, None, score)[0] if self.status == SETTLED else height


def score_of(node: Node) -> float:
    """The score of the interval that ends at this node."""
    return float(-ndtri(chdtrc(node.degrees, max(node.excess, 0.0) / node.scale) / _sides(node.degrees)))
