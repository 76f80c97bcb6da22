"""The search's constants. None has a unit: lengths are in a frame that the search has learned, or in shares of a width.

In a frame, a step of 1 in any direction is about the region's radius. These numbers only steer. They change which
points are tried, and never whether one is accepted.
"""

import math

PLAN = 3  # raise it with any change to the stages that a search gives, so that stored runs get a new plan

TINY = 1e-300  # added to a divisor that can be zero

# Budgets, where the job sets none
MARGIN_BUDGET = 20_000  # evaluations of a search that has only margins
MOMENT_BUDGET = 100_000  # evaluations of a search that has moments, whose screens are far cheaper
RAYS_AN_END, FEWEST_STAGE_RAYS = 5, 32  # in a stage

# Learning the scale
WIDEST_SCALE = 1e13  # how many times its first guess a parameter's scale may be; beyond, it has no effect
UNBOUNDED_AT = 1e4  # an end this many scales from the first point is apparently unbounded
HORIZON = 1e5  # no parameter is followed further than this many scales
LONGEST_RIDGE = 1e6  # a scale is at most this many times that with the others held. Beyond, rounding hides the ridge
REACH_PRECISION = 2.5  # the boundary on an axis is bracketed to this ratio
MOST_REACH_STAGES = 9

# Linear models of the moments
PROBE_STEP = 0.5  # large enough that simulation noise is small beside the change, and small enough to be linear
TOLERATED_BEND = 1.0  # a probe may leave the line by this share of its length before its axis is shortened
FIRST_GROWTH = 1e3  # the most that a frame's axis grows at once while the scale is unknown
USUAL_GROWTH = 4.0
RIDGE_AT_A_BOUND = 30.0  # the longest that a frame may be beside a bound, in distances from it
MOST_SHRINKAGE = 1e3
PEAK_OVER_MEAN_SQUARE = 6.0  # turns the mean square change of the single misses into about that of the largest

# Fitting the moments
MOST_FIT_STEPS = 40
FIT_GAIN = 0.004  # a step that lowers the misses by a smaller share than this has stalled
FIT_PATIENCE = 2  # stalled steps before the fit moves on, or ends
DEEP_INSIDE = 0.3  # a gauge below which no better first point is needed
SEEMS_INSIDE = 0.9  # a gauge below which a point is worth a test before the fit has ended
NEARLY_INSIDE = 1.5  # a gauge below which the fit minimises the statistic itself, and no longer least squares
STEP_LADDER = (1 / 16, 1 / 4, 1.0, 4.0, 16.0)  # the lengths tried in one step, beside the last that worked
SHORT_OF_A_BOUND = 0.95  # a long step goes only this share of the way to a bound, where a model tends to degenerate
FRESH_STARTS = 2  # descents at once, when the first have found nothing
FRESH_START_RADII = (3.0, 100.0)  # how far from the best fit a further descent begins

# Climbing to an end
CLIMB_LADDER = (0.25, 1.0, 4.0)  # the trust radii tried at once, beside the last that worked
LEAST_RADIUS = 0.1
SLOPES_HOLD = 0.2  # slopes are measured again once an end has moved further than this
DETOURS = 5  # other ends' models that are asked for a better peak, in a round without promise
DETOUR_RADIUS = 1.5
DETOUR_APART = 0.4  # a model nearer than this to one already asked would give the same answer
CORRECTIONS = 2  # stages that bring a step back to the boundary
SAFETY = 0.001  # in the margin: how far inside the estimated boundary a step aims
QUIET_ROUNDS = 2  # rounds without gain before an end that moments steer can settle
SMALL_PROMISE = 2.0  # in tolerances: a model that expects no more gain than this agrees that the end is reached
QUIET_DESPITE_PROMISE = 0.5  # what a round without gain counts for if the model expected more
LOCAL_WIDTHS = 50.0  # a gain is judged against the width, or this many local radii if the other end is far away
MEASURED_BELOW = 0.1  # in the margin: quantities are computed at every evaluation that is at least this near to inside

# The critical value's change across a piece
TILT_ROUNDS = (3, 5, 9, 17)  # of a piece, before which it is fitted: each follows a round in which every end is tested
TILT_TESTS_WITHIN = 0.2  # in the margin: how near to the boundary a test must be to count
FEWEST_TILT_TESTS = 6
TILT_PENALTIES = (0.03, 0.1, 0.3, 1.0, 3.0, 10.0)  # on its squared slopes in the frame
TILT_ERROR = 0.6  # it is used only if it leaves at most this share of a constant's squared error

# Judging an end
MOST_MISFIT = 0.09  # of one quadratic to the margins, in depths. That much moves an end by about 2% of the width
NEAR_THE_CEILING = 3.0  # in tolerances: an end this near to what moments allow is settled, whatever transport does
ROUGH_TOLERANCE = 3.0  # in tolerances: the least gain that keeps an end moving which can only stall
# Evaluations without gain before an end can settle: at least so many, and so many more for each parameter.
SMOOTH_PATIENCE = (20, 2)  # where one quadratic fits, two for each parameter would show any slope that is left
ROUGH_PATIENCE = (50, 14)  # at a corner few directions gain, so many more are tried
FEW_PARAMETERS = 3  # up to which margins alone find a corner reliably
TOUCHING = 0.02  # a constraint this near an end's θ holds it
FAILURE_NEARBY = 0.5  # a failure this near an end's θ may be what stopped it
SAME_END = 0.1  # two pieces whose ends differ by less than this share of each width have met

SCOUT_ROUNDS = range(3, 8)  # of a piece, in which climbs in random directions look for peaks that the ends' own miss
SCOUTS_A_PARAMETER = 6  # beyond the first
MOST_CLIMBS_WITH_SCOUTS = 24  # the ends' own count towards it
OUTLINE_DIRECTIONS = 16  # in which a pair's outline is followed. A circle is then traced to within 2% of its radius

# Looking for other pieces
RESTART_RADII = (2.0, 40.0)  # how far out probes go
APART = 0.25  # in widths; a point nearer than this to the known region would only lead back to it


def patience(dimension: int, rough: bool) -> int:
    """How many evaluations aimed at an end must gain nothing, where there are only margins to go by."""
    least, each = ROUGH_PATIENCE if rough else SMOOTH_PATIENCE
    return least + each * dimension


def stage_rays(rays_a_round: int | None, ends: int) -> int:
    """How many rays a stage of margin screens has. A round has two such stages."""
    return math.ceil(rays_a_round / 2) if rays_a_round else max(RAYS_AN_END * ends, FEWEST_STAGE_RAYS)


def scouts(dimension: int) -> int:
    """How many climbs go in random directions. With many parameters, the ends' own already go in many."""
    return min(SCOUTS_A_PARAMETER * (dimension - 1), max(MOST_CLIMBS_WITH_SCOUTS - 2 * dimension, 0))
