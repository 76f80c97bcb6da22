"""The search's constants. They change which points are tried, and never whether one is accepted.

Lengths are in a frame, in which the region has a radius of about 1. Gains are in tolerances: `search.precision` times
the interval's width. Levels are in the margin, the log of a statistic over its critical value.
"""

BUDGET = 100_000  # evaluations, where the job sets no limit

# The local model
PROBE = 0.5  # long enough that simulation noise is small beside the change, and short enough to be about linear
PROBES, PROBED_SHARE = 10, 0.2  # the most directions that a climb probes, or this share if it is more
NEIGHBOURS = (100, 15)  # the screens that a model is fitted to: so many, and more for each parameter
MANY_PARAMETERS = 20  # with more, fits cost more than screens
NEIGHBOURS_OF_MANY = 10  # for each parameter, in that case
CURVATURES = (2.0, 16.0, 128.0)  # of the misses, in units of their noise. The fit takes the likeliest
LEAST_DEPTH = 0.1  # a statistic that gives only a margin is taken to change by at least this across the region
PEAK_OVER_MEAN_SQUARE = 6.0  # turns the mean square of many single misses into about the square of the largest
ROWS = (40, 10)  # the most misses of each kind in one cone program: so many, and more for each parameter
EXCESS_PRICE = 100.0  # so high that a step stays inside where it can, and so low that the program always has a solution
DAMPING = 1e-4  # keeps a step from wandering in directions that change nothing

# The frame
GROWTH, FIRST_GROWTH, SHRINKAGE = 4.0, 1e3, 1e3  # of an axis in one fit: usually, while the scale is unknown, and down
OVERSIZE = 3.0  # of a descent's frame for a lone margin. Noise passes for curvature, and keeps a small frame small
ABOUT_RIGHT = 2.5  # a frame is found once no axis changes by more than this factor
RIDGE_AT_A_BOUND = 30.0  # the longest axis beside a bound, in distances from it. The solver could not resolve more
WIDEST = 1e13  # the longest axis, in first guesses. A parameter that needs more has no effect

# The first point, and other pieces
DESCENT_STEPS = 40
DESCENT_RADII = (1 / 16, 1 / 4, 1.0, 4.0, 16.0)  # tried at once, as multiples of the trust radius
DESCENT_GAIN, DESCENT_PATIENCE = 0.004, 2  # a descent ends after so many steps that lower the misses by a smaller share
NEARLY_INSIDE = 1.5  # a gauge below which a descent lowers the statistic itself, and no longer squared misses
DEEP_INSIDE = 0.3  # a gauge below which no better first point is needed
TO_A_BOUND = 0.95  # the share of the way that a step from afar may go, since models degenerate at their bounds
FRESH_STARTS, FRESH_START_RADII = 2, (3.0, 100.0)  # around the best fit, once all other starts have failed
FAR_PAIRS, FAR_RADII = 16, (2.0, 10.0)  # of opposite screens that look for other pieces, in half-widths of the region
SAME_PIECE = 2.0  # a first point this near to a piece's origin belongs to that piece
APART = 0.25  # in widths: a descent that comes this near to the accepted points has returned to them

# The ends
RADII = (0.25, 1.0, 4.0)  # tried at once, as multiples of the trust radius
LEAST_RADIUS = 0.1  # within which a model must promise nothing for an end to be reached
SHORTEST_PROBE = 0.15
SLOPES_HOLD = 0.25  # so far from where they were probed
CORRECTIONS = 2  # stages that bring a step back to the boundary
SAFETY = 0.001  # how far inside the estimated boundary a step aims. It doubles when a test rejects what seemed inside
SMALL_PROMISE = 2.0  # a model that expects no more gain than this agrees that the end is reached
PATIENCE = 3  # rounds in which a larger promise comes to nothing, before the end is taken to be reached all the same
LINE = (1.5, 16.0, 20)  # a line search screens from so far to so far beyond the incumbent, at so many points
NOISE = 0.04  # but only those whose gauge the model expects to be within this of the boundary's
BEYOND, NEAR_ENOUGH = 2.0, 4.0  # how far beyond an end its last test aims, and how far beyond a rejection settles it
MOST_FOR_A_MARGIN = 5  # parameters. With more, an end that a lone margin sets can be far short, and counts as stalled
MOST_ROUNDS = 200  # after which an end is stalled, so that every search ends. Most take about ten
WORTH_A_TEST = 20.0  # an end that is still gaining is tested only if screens lead the accepted points by this much
MEASURED_BELOW = 0.1  # quantities are computed at every evaluation that is at least this near to being inside

# How far the true critical value is from the rough one: standard deviations of a constant, a trend and a local part
LEVEL_SPREADS = (0.1, 0.04, 0.02)
LEVEL_NOISE = (0.005, 0.3)  # of what one test says of it: at least, and for each unit of its distance from the boundary

# Statuses
UNBOUNDED_AT = 1e4  # an end so many radii of the frame from the first point is apparently unbounded
LONGEST_RIDGE = 1e6  # a radius counts as at most so many times that with the other parameters held
HORIZON = 10.0  # no parameter is followed further than so many times the distance at which it is called unbounded
TOUCHING = 0.02  # a constraint this near to an end holds it
FAILURE_NEARBY = 0.5  # a failure this near to an end may be what stopped it
OUTLINE_DIRECTIONS = 16  # a circle is then traced to within 2% of its radius
