"""Kernels for the least and greatest value of each feature over a predicted set, and for their laws.

`values` is always (options, features), and set i has the options `starts[i] : starts[i + 1]`.
"""

import numpy as np

from raysearch.support.arrays import Floats, Ints
from raysearch.support.compiled import kernel, larger, smaller

LOW, MIDDLE, HIGH = range(3)  # the least option, a uniform selection, and the greatest option
SURE = MIDDLE  # in `sum_extremes`, the middle place holds the sets that have one option


@kernel(inline=True)
def _extremes(values: Floats, first: int, stop: int, least: Floats, greatest: Floats) -> None:
    for feature in range(values.shape[1]):
        least[feature] = greatest[feature] = values[first, feature]
    for option in range(first + 1, stop):
        for feature in range(values.shape[1]):
            least[feature] = smaller(least[feature], values[option, feature])
            greatest[feature] = larger(greatest[feature], values[option, feature])


@kernel(inline=True)
def _add_multiple(totals: Floats, weight: float, values: Floats) -> None:
    for feature in range(len(values)):
        totals[feature] += weight * values[feature]


@kernel(allocates=True)
def sum_extremes(values: Floats, starts: Ints, instruments: Floats, samples: int) -> Floats:
    """Sums of instrument times feature, as (3, samples, instruments, features), for samples laid end to end.

    `instruments` has a row for each observation. Sets with one option add to SURE. The others add
    their least product to LOW and their greatest to HIGH.
    """
    size, features = (len(starts) - 1) // samples, values.shape[1]
    sums = np.zeros((3, samples, instruments.shape[1], features))
    least, greatest = np.empty(features), np.empty(features)
    for sample in range(samples):
        for observation in range(size):
            row = sample * size + observation
            first, stop = starts[row], starts[row + 1]
            if stop > first + 1:
                _extremes(values, first, stop, least, greatest)
            weights = instruments[observation]
            for instrument in range(len(weights)):
                weight = weights[instrument]
                if weight == 0:
                    continue
                if stop == first + 1:
                    _add_multiple(sums[SURE, sample, instrument], weight, values[first])
                else:
                    _add_multiple(sums[LOW if weight > 0 else HIGH, sample, instrument], weight, least)
                    _add_multiple(sums[HIGH if weight > 0 else LOW, sample, instrument], weight, greatest)
    return sums


@kernel(allocates=True)
def sum_extremes_by_sample(values: Floats, starts: Ints, sample_of_set: Ints, samples: int) -> Floats:
    """Sums of each set's least and greatest values, as (2, samples, features)."""
    sums = np.zeros((2, samples, values.shape[1]))
    least, greatest = np.empty(values.shape[1]), np.empty(values.shape[1])
    for row, sample in enumerate(sample_of_set):
        _extremes(values, starts[row], starts[row + 1], least, greatest)
        _add_multiple(sums[0, sample], 1.0, least)
        _add_multiple(sums[1, sample], 1.0, greatest)
    return sums


@kernel(allocates=True)
def totals_by_law(counts: Floats, law_starts: Ints, values: Floats) -> Floats:
    """Each law's sum of its sets' `values` times their `counts` (samples, sets), as (laws, samples, features)."""
    totals = np.zeros((len(law_starts) - 1, len(counts), values.shape[1]))
    for law in range(len(totals)):
        for sample in range(len(counts)):
            for row in range(law_starts[law], law_starts[law + 1]):
                for feature in range(values.shape[1]):
                    totals[law, sample, feature] += counts[sample, row] * values[row, feature]
    return totals


@kernel(allocates=True)
def describe_laws(
    values: Floats, starts: Ints, chances: Floats, law_starts: Ints
) -> tuple[Floats, Floats, Floats, Floats]:
    """Summarise laws over sets. Law j gives the sets `law_starts[j] : law_starts[j + 1]` their `chances`.

    Returns the means and the variances, each (3, laws, features), of LOW, MIDDLE and HIGH; the fourth central moments
    of MIDDLE, as (laws, features); and each option's deviation from its law's MIDDLE times the root of its chance.
    """
    laws, features = len(law_starts) - 1, values.shape[1]
    means, variances = np.zeros((3, laws, features)), np.zeros((3, laws, features))
    fourths, deviations = np.zeros((laws, features)), np.empty_like(values)
    least, greatest = np.empty(features), np.empty(features)
    for law in range(laws):
        first_set, stop_set = law_starts[law], law_starts[law + 1]
        mean, variance, fourth = means[MIDDLE, law], variances[MIDDLE, law], fourths[law]
        for row in range(first_set, stop_set):
            for option in range(starts[row], starts[row + 1]):
                _add_multiple(mean, chances[row] / (starts[row + 1] - starts[row]), values[option])
        for row in range(first_set, stop_set):
            chance = chances[row] / (starts[row + 1] - starts[row])
            root = np.sqrt(chance)
            for option in range(starts[row], starts[row + 1]):
                for feature in range(features):
                    deviation = values[option, feature] - mean[feature]
                    deviations[option, feature] = root * deviation
                    variance[feature] += chance * deviation**2
                    fourth[feature] += chance * deviation**4
        if starts[stop_set] - starts[first_set] == stop_set - first_set:
            for feature in range(features):
                means[LOW, law, feature] = means[HIGH, law, feature] = mean[feature]
                variances[LOW, law, feature] = variances[HIGH, law, feature] = variance[feature]
            continue
        for row in range(first_set, stop_set):
            _extremes(values, starts[row], starts[row + 1], least, greatest)
            _add_multiple(means[LOW, law], chances[row], least)
            _add_multiple(means[HIGH, law], chances[row], greatest)
        for row in range(first_set, stop_set):
            _extremes(values, starts[row], starts[row + 1], least, greatest)
            for feature in range(features):
                variances[LOW, law, feature] += chances[row] * (least[feature] - means[LOW, law, feature]) ** 2
                variances[HIGH, law, feature] += chances[row] * (greatest[feature] - means[HIGH, law, feature]) ** 2
    return means, variances, fourths, deviations


@kernel(allocates=True, reorder=True)
def squares_by_law(values: Floats, option_starts: Ints) -> Floats:
    """`own.T @ own` for each law's own options, as (laws, features, features)."""
    features = values.shape[1]
    squares = np.empty((len(option_starts) - 1, features, features))
    for law in range(len(squares)):
        by_feature = values[option_starts[law] : option_starts[law + 1]].T.copy()
        for first in range(features):
            for second in range(first + 1):
                total = 0.0
                for option in range(by_feature.shape[1]):
                    total += by_feature[first, option] * by_feature[second, option]
                squares[law, first, second] = squares[law, second, first] = total
    return squares


@kernel(allocates=True)
def transformed_by_law(values: Floats, option_starts: Ints, matrices: Floats) -> Floats:
    """Each option's features times its law's matrix. `matrices` is (laws, features, columns)."""
    transformed = np.zeros((len(values), matrices.shape[2]))
    for law in range(len(matrices)):
        for option in range(option_starts[law], option_starts[law + 1]):
            for feature in range(values.shape[1]):
                if values[option, feature] != 0:
                    _add_multiple(transformed[option], values[option, feature], matrices[law, feature])
    return transformed
