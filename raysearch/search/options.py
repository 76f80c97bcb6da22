"""The search's constants. They change which points are tried, and never whether one is accepted.

Lengths are in a frame, in which the region has a radius of about 1. Gains are in tolerances: `search.precision` times
the interval's width. Levels are in the margin, the log of a statistic over its critical value.
"""

BUDGET = 100_000  # evaluations, where the job sets no limit

# The local model
PROBE = 0.5  # long enough that simulation noise is small beside the change, and short enough to be about linear
PROBES, PROBED_SHARE = 5, 0.2  # the most directions that a climb probes, or this share if it is more
NEIGHBOURS = (100, 15)  # the screens that a model is fitted to: so many, and more for each parameter
MANY_PARAMETERS = 20  # with more, fits cost more than screens
NEIGHBOURS_OF_MANY = 10  # for each parameter, in that case
CLIFF = 3.0  # a screen so far above the centre and the boundary is left out, unless it is one of its probes
CURVATURES = (2.0, 16.0, 128.0)  # of the misses, in units of their noise. The fit takes the likeliest
PEAK_OVER_MEAN_SQUARE = 6.0  # turns the mean square of many single misses into about the square of the largest
ROWS = (40, 10)  # the most misses of each kind in one cone program: so many, and more for each parameter
EXCESS_PRICE = 100.0  # so high that a step stays inside where it can, and so low that the program always has a solution
DAMPING = 1e-4  # keeps a step from wandering in directions that change nothing

# The model of a lone margin. Heights are in depths of the region: the most by which its gauge falls below 1
LEAST_DEPTH = 0.1
MARGIN_NEIGHBOURS = (200, 4)  # the screens that it is fitted to: so many, and more for each of its terms
MOST_FOR_PRODUCTS = 30  # parameters. With more, a term for each pair of them would cost more than the screens
REACHES = (0.15, 0.3, 0.6, 3.0)  # the distance at which a quadratic's error is as large as the noise
SPREADS = (0.5, 4.0, 32.0)  # of the curvature about that of a ball, in units of the noise
TALL = 4.0  # the height at which a screen counts half
JUDGED = 4  # for each parameter: the screens by which a reach and a spread are chosen
SURVEY_STEPS = 16  # the most stages of probes that find a piece's frame
MARGIN_PROBES = (0.5, 0.3, 0.18)  # a climb goes on with the next whenever it finds no gain. Long ones round off corners
MARGIN_GROWTH = 1.5  # of an axis in one fit of a climb. Noise can hide curvature, and a frame would then run away

# The frame
GROWTH, FIRST_GROWTH, SHRINKAGE = 4.0, 1e3, 1e3  # of an axis in one fit: usually, while the scale is unknown, and down
OVERSIZE = 8.0  # the height of a descent's unit step, for a lone margin. In a smaller frame, noise passes for curvature
FAR_INSIDE = 4.0  # a miss that is further than this below 0 shapes the frame as if it were only so far
ABOUT_RIGHT = 2.5  # a frame is found once no axis changes by more than this factor
RIDGE_AT_A_BOUND = 30.0  # the longest axis beside a bound, in distances from it. The solver could not resolve more
WIDEST = 1e13  # the longest axis, in first guesses. A parameter that needs more has no effect

# The first point, and other pieces
DESCENT_STEPS = 40
DESCENT_RADII = (1 / 16, 1 / 4, 1.0, 4.0, 16.0)  # tried at once, as multiples of the trust radius
DESCENT_GAIN, DESCENT_PATIENCE = 0.004, 2  # a descent ends after so many steps that lower the misses by a smaller share
NEARLY_INSIDE = 1.5  # a gauge below which a descent lowers the statistic itself, and no longer squared misses
INSIDE_GAIN = 0.1  # a first point is deep enough once a step deepens it by a smaller share
HOPELESS = 12  # steps. A descent from far afield ends if it would need more at its present pace
DEEP_INSIDE = 0.3  # a gauge below which no better first point is needed
TO_A_BOUND = 0.95  # the share of the way that a step from afar may go, since models degenerate at their bounds
FRESH_STARTS, FRESH_START_RADII = 2, (3.0, 100.0)  # around the best fit, once all other starts have failed
FAR_PAIRS, FAR_RADII = 16, (2.0, 10.0)  # of opposite screens that look for other pieces, in half-widths of the region
SAME_PIECE = 2.0  # a first point this near to a piece's origin belongs to that piece
APART = 0.25  # in widths: a descent that comes this near to the accepted points has returned to them

# The ends
RADII = (0.25, 1.0, 4.0)  # tried at once, as multiples of the trust radius
FURTHER_RADII = (16.0, 64.0, 256.0, 1024.0)  # for as long as the radius alone keeps a step's gain from counting
LEAST_RADIUS = 0.1  # of the trust region after a gain, and of that in which a point beyond an end is sought
SHORTEST_PROBE = 0.15
SLOPES_HOLD = 0.25  # so far from where they were probed
CORRECTIONS = 2  # stages that bring a step back to the boundary
CORRECTED = 2  # the most steps that each of them takes on
SAFETY = 0.001  # how far inside the estimated boundary a step aims. It doubles when a test rejects what seemed inside
SMALL_PROMISE = 2.0  # if steps that promised more gain than this bring none, the trust radius shrinks
BEYOND, NEAR_ENOUGH = 2.0, 4.0  # how far beyond an end its last test aims, and how far beyond a rejection settles it
MOST_FOR_A_MARGIN = 5  # parameters. With more, a lone margin can hide a corner, and its ends count as stalled
MOST_ROUNDS = 200  # after which an end is stalled, so that every search ends. Most take about twenty
WORTH_A_TEST = 20.0  # an end that is still gaining is tested only if screens lead the accepted points by this much
MEASURED_BELOW = 0.1  # quantities are computed at every evaluation that is at least this near to being inside

# Scouts
SCOUTS = 6  # the most for an end
SCOUTS_START_WITHIN, SCOUTS_PROBE_WITHIN = 0.5, 0.15  # of the end, in widths
SAME_HORN = 0.5  # a scout that would come this near to the end, or to an earlier one's path, has nothing new to find
WHOLLY_APART = 3.0  # one that starts nearer to the end than this has that distance, and its least radius, scaled down
SCOUT_RADII = (0.3, 1.5)  # its least trust radius, and its first
SCOUT_STEPS, SCOUT_PROBINGS = 14, 2  # at most
BAD_STEP, FAILED_STEP = 0.06, 0.5  # so far outside, a step halves the radius, or is taken back
STEPS_TO_CATCH_UP = 6.0  # a scout that would need more has stopped short

# Looks beyond an end. Luck is in standard deviations
SCREENS_LUCK, TESTS_LUCK = 4.0, 2.2  # the most that is hoped for, of a screen and of a test's critical value
AIMED_LUCK = (0.5, 2.2)  # that the screened points need
FURTHER_LUCK = (0.2, 1.2)  # or so much beyond the luck that the end has already had
LOOK_RADII = (0.15, 2.5)
LOOK_SCREENS = (4, 12)  # the fewest and the most. In between there is one for each tolerance of hope
TILT = 2.0  # the most by which their direction is off, over the root of the noise
LEAST_HOPE, MOST_HOPE = 3.0, 24.0  # with less, a look screens nothing, and with more, the end is stalled
LOOKS_FOR_HOPE, MOST_LOOKS = 8.0, 30  # for each tolerance of hope above the least, and at most, without a gain
WEIGHT_OF_TESTS = 0.5  # in that hope
WORTH_THE_CHANCE = (0.1, 1.0)  # the expected gain for which a point gets a full test: a cheap one, and a dear one
SIZE_OF_A_DEAR_TEST = (
    10_000_000  # observations times draws. Time would be the better measure, but must change no result
)
NOISE_NEIGHBOURS = 30  # the screens whose errors show the noise
AHEAD = 0.2  # where the error of the critical value is taken

# How far the true critical value is from the rough one, in standard deviations
LEVEL_SPREADS = (0.1, 0.04)  # of a constant and a trend
LEVEL_LOCAL, LEVEL_WHITE = (0.005, 0.015, 0.045, 0.13), (0.001, 0.003, 0.009)  # the sizes to choose from
LEVEL_USUAL = (0.02, 0.004)  # of those two, which counts while there are few tests
LEVEL_VARIANCES = (
    0.004,
    0.0003,
)  # of what an accepted or a rejected test says, for each unit of its distance from there
MOST_LEVEL_ERROR = 0.05  # far from all tests the level is less sure, but a look is not the way to learn it

# Statuses
UNBOUNDED_AT = 1e4  # an end so many radii of the frame from the first point is apparently unbounded
LONGEST_RIDGE = 1e6  # a radius counts as at most so many times that with the other parameters held
HORIZON = 10.0  # no parameter is followed further than so many times the distance at which it is called unbounded
TOUCHING = 0.02  # a constraint this near to an end holds it
FAILURE_NEARBY = 0.5  # a failure this near to an end may be what stopped it
OUTLINE_DIRECTIONS = 16  # a circle is then traced to within 2% of its radius
