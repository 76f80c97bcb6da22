"""The airline model's features. Each is a sum over a market's entrants."""

from collections.abc import Sequence

import numpy as np

from raysearch.models.features import Columns
from raysearch.support.arrays import Floats
from raysearch.support.compiled import kernel, larger, smaller

_TERMS = ("entry", "demand shock", "cost shock")
_HIGHER_ORDER = (
    "demand shock squared",
    "cost shock squared",
    "demand shock × cost shock",
    "entry × rivals in",
    "demand shock × rivals in",
    "cost shock × rivals in",
    "entry × demand index squared",
    "entry × fixed-cost index squared",
    "demand shock × rivals' demand shocks",
    "cost shock cubed",
    "demand shock × cost shock squared",
    "any entrant",
)
_RIVALS = ("potential entrants", "rivals' demand index", "rivals' fixed-cost index")
_FARTHEST_COVARIATE = 4.0  # in standard deviations
_LEAST_SHARE = 1e-100
_LEAST_COST = 1e-3  # as a share of price. Below it, and for a negative cost, the logarithm goes on as a slower one
_CONSTANT = 1e-9  # a covariate whose spread is a smaller share of its mean does not vary
_USUAL_FIRMS = 3.0  # centres the number of potential entrants


class AirlineFeatures:
    """Covariates are standardised over all firms and markets, so that their units and origins do not matter."""

    def __init__(self, columns: Sequence[str], size: str, covariates: Sequence[Floats]) -> None:
        width = len(columns)
        own = np.vstack([x[:, 1:].reshape(-1, width) if width else np.empty((1, 0)) for x in covariates])
        log_sizes = np.log(np.concatenate([x[:, 0] for x in covariates]))
        self._means = np.append(own.mean(axis=0), log_sizes.mean())
        spreads = np.append(own.std(axis=0), log_sizes.std())
        self._scales = 1 / np.where(spreads > _CONSTANT * np.abs(self._means), spreads, np.inf)
        instruments = ["", *(f" × {name}" for name in (*columns, f"log {size}", *_RIVALS))]
        self._names = [term + instrument for term in _TERMS for instrument in instruments] + list(_HIGHER_ORDER)

    def __call__(
        self, x: Floats, y: Floats, slopes: Floats, constants: Floats, slope: float, nesting: float
    ) -> Columns:
        """The features of the outcomes `y` in markets with covariates `x`, a row for each."""
        x, y = np.ascontiguousarray(x), np.ascontiguousarray(y)
        values = _features(x, y, slopes, constants, float(slope), float(nesting), self._means, self._scales)
        return Columns(self._names, values)


@kernel(allocates=True, reorder=True)
def _features(
    x: Floats, y: Floats, slopes: Floats, constants: Floats, slope: float, nesting: float, means: Floats, scales: Floats
) -> Floats:
    """(markets, features) from covariates (markets, 1 + firms × width) and outcomes (markets, 3 × firms)."""
    firms, width = y.shape[1] // 3, slopes.shape[1]
    count = width + 2 + len(_RIVALS)
    values = np.zeros((len(x), len(_TERMS) * count + len(_HIGHER_ORDER)))
    instruments = np.ones(count)
    centred = np.empty((2, firms))  # each firm's demand and fixed-cost index, about their means
    for market in range(len(x)):
        entrants = inside = 0.0
        for firm in range(firms):
            entrants += y[market, firm]
            inside += y[market, firms + firm]
        if entrants == 0:
            continue
        demand_total = fixed_total = 0.0
        for firm in range(firms):
            demand = fixed = 0.0
            for column in range(width):
                value = x[market, 1 + firm * width + column] - means[column]
                demand += slopes[0, column] * value
                fixed += slopes[2, column] * value
            centred[0, firm], centred[1, firm] = demand, fixed
            demand_total, fixed_total = demand_total + demand, fixed_total + fixed
        inside = larger(inside, _LEAST_SHARE)
        log_odds = np.log(inside / larger(1 - inside, _LEAST_SHARE))
        instruments[1 + width] = (np.log(x[market, 0]) - means[width]) * scales[width]
        instruments[2 + width] = firms - _USUAL_FIRMS
        out, rest = values[market], len(_TERMS) * count
        earlier_shocks, rivals = 0.0, entrants - 1
        for firm in range(firms):
            if y[market, firm] == 0:
                continue
            share, price = larger(y[market, firms + firm], _LEAST_SHARE), y[market, 2 * firms + firm]
            within = share / inside
            demand = log_odds + slope * price - constants[0] + ((1 - nesting) * np.log(within) if rivals else 0.0)
            markup = (1 - nesting) / slope / larger(1 - nesting * within - (1 - nesting) * share, _LEAST_SHARE)
            least = _LEAST_COST * price
            cost = np.log(price - markup) if price - markup > least else _below(price - markup, least)
            cost -= constants[1]
            for column in range(width):
                value = x[market, 1 + firm * width + column]
                demand -= slopes[0, column] * value
                cost -= slopes[1, column] * value
                standard = (value - means[column]) * scales[column]
                instruments[1 + column] = smaller(larger(standard, -_FARTHEST_COVARIATE), _FARTHEST_COVARIATE)
            instruments[3 + width] = demand_total - centred[0, firm]
            instruments[4 + width] = fixed_total - centred[1, firm]
            for place in range(count):
                out[place] += instruments[place]
                out[count + place] += demand * instruments[place]
                out[2 * count + place] += cost * instruments[place]
            out[rest] += demand * demand  # from here on, in the order of _HIGHER_ORDER
            out[rest + 1] += cost * cost
            out[rest + 2] += demand * cost
            out[rest + 3] += rivals
            out[rest + 4] += demand * rivals
            out[rest + 5] += cost * rivals
            out[rest + 6] += centred[0, firm] ** 2
            out[rest + 7] += centred[1, firm] ** 2
            out[rest + 8] += demand * earlier_shocks
            out[rest + 9] += cost * cost * cost
            out[rest + 10] += demand * cost * cost
            earlier_shocks += demand
        out[rest + 11] = 1.0
    return values


@kernel(inline=True)
def _below(cost: float, least: float) -> float:
    return np.log(least) - np.log1p(np.log1p((least - cost) / least))
