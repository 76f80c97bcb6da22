"""Bertrand prices under nested logit, for one entry profile.

With t_j = (βA_j − ρc_j + ξ_j)/(1 − λ), H = log Λ, S = 1/(1 + exp(−(1 − λ)H)) and κ = λ + (1 − λ)S, each entrant's w_j
solves log(w/(1 + w)) + w = t_j − H + log κ − 1, and H solves Σ w_j/(1 + w_j) = κ. The markup is (1 + w_j)(1 − λ)/ρ.
"""

import numpy as np

from raysearch.support.arrays import Floats
from raysearch.support.compiled import kernel

_REACH, _PER_UNIT, _DEGREE = 40, 8, 7  # the table of w(y): how far y goes each way, pieces in a unit, their degree
_NEWTON_STEPS = 200
_LAST_STEP = 1e-7  # a Newton step this small leaves an error of about rounding
_ROUNDING = 1e-15  # of the equation's two sides, relatively
_CLOSED_BRACKET, _NEARLY_SOLVED = 1e-13, 1e-9  # relatively: where rounding stops Newton short, both together will do
_VANISHING = 1e-100  # a κ below which w underflows
_TABLE_STEPS = 30  # of Newton's method, for each entry


def _tabulate(a: float) -> Floats:
    """Polynomial pieces of the w with log(w/(1 + aw)) + w = y, accurate to rounding.

    A look-up costs a fifth of the logarithms it replaces.
    """
    nodes = 0.5 + 0.5 * np.cos(np.pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1))
    y = (np.arange(2 * _REACH * _PER_UNIT) + nodes[:, None]) / _PER_UNIT - _REACH
    log_w = np.where(y > 1, np.log(np.maximum(y, 1)), y)
    for _ in range(_TABLE_STEPS):
        w = np.exp(log_w)
        log_w -= (log_w - np.log1p(a * w) + w - y) / (1 / (1 + a * w) + w)
    return np.asarray(np.linalg.solve(np.vander(nodes - 0.5, increasing=True), np.exp(log_w)).T)


_LAMBERT, _MARKUP = range(2)
PIECES = np.ascontiguousarray([_tabulate(0.0), _tabulate(1.0)])


@kernel(inline=True, reorder=True)
def _look_up(y: float, pieces: Floats, table: int) -> float:
    position = (y + _REACH) * _PER_UNIT
    piece = int(position)
    s = position - piece - 0.5
    c, square = pieces[table, piece], s * s
    return (c[0] + c[1] * s + (c[2] + c[3] * s) * square) + (c[4] + c[5] * s + (c[6] + c[7] * s) * square) * square**2


@kernel(inline=True, reorder=True)
def solve_markup(y: float, pieces: Floats) -> float:
    """The w > 0 with log(w/(1 + w)) + w = y."""
    if not y > -_REACH:
        return np.exp(y)
    if y >= _REACH - 1:
        w = y + 1 / y
        for _ in range(3):
            w = y + np.log1p(1 / w)
        return w
    return _look_up(y, pieces, _MARKUP)


@kernel(inline=True, reorder=True)
def solve_prices(t: Floats, profile: int, nesting: float, pieces: Floats, w: Floats, log_shares: Floats) -> None:
    """Fill `w` and `log_shares` (firms,) for the firms whose bits are set in `profile`. NaN marks a failure."""
    top, entrants = -np.inf, 0
    for firm in range(len(t)):
        if profile >> firm & 1:
            top, entrants = max(top, t[firm]), entrants + 1
    # A lone firm has a share of W/(1 + W), with W Lambert's function of exp(utility).
    utility = (1 - nesting) * top - 1
    if entrants == 1 and abs(utility) < _REACH - 1:
        lambert = _look_up(utility, pieces, _LAMBERT)
        for firm in range(len(t)):
            if profile >> firm & 1:
                w[firm] = (lambert + nesting) / (1 - nesting)
                log_shares[firm] = np.log(lambert / (1 + lambert))
        return
    # The unknown is h = H − max t, which keeps its precision however large t is.
    high = np.log(entrants) - 1.0
    # A lone firm has h = −(1 + W)/(1 − λ), and rivals only raise it.
    low = -(2.5 + max(utility, 0.0)) / (1 - nesting)
    rough_lambert = 0.75 * utility + 0.25 if utility > 1 else np.exp(0.7 * (utility - 1))  # only a start for Newton
    h = -(1 + rough_lambert) / (1 - nesting)
    if entrants > 1:  # a close rival holds h up, about this far
        second = -np.inf
        for firm in range(len(t)):
            if profile >> firm & 1 and t[firm] < top:
                second = max(second, t[firm])
        h = max(h, min(second - top - 1.5, -1.5))
    for step in range(2 * _NEWTON_STEPS):
        index = (1 - nesting) * (top + h)
        odds = np.exp(-abs(index))
        inside = (1.0 if index > 0 else odds) / (1 + odds)
        kappa = nesting + (1 - nesting) * inside
        total = slope = 0.0
        if kappa < _VANISHING:  # so small a market that w vanishes and the nest is plain logit
            for firm in range(len(t)):
                if profile >> firm & 1:
                    w[firm] = 0.0
                    total += np.exp(t[firm] - top - 1)
            change = np.log(total) - h
            drift = 0.0
        else:
            shift = np.log(kappa) - h - 1
            for firm in range(len(t)):
                if profile >> firm & 1:
                    w[firm] = markup = solve_markup(t[firm] - top + shift, pieces)
                    total += markup / (1 + markup)
                    slope += markup / ((1 + markup) * (1 + markup * (1 + markup)))
            growth = (1 - nesting) ** 2 * odds / (1 + odds) ** 2 / kappa
            drift = growth - 1
            change = (total - kappa) / (total * growth - slope * drift) * (2 * total / (total + kappa))
        if (
            abs(change) < _LAST_STEP
            or abs(total - kappa) < _ROUNDING * kappa
            or (high - low < _CLOSED_BRACKET * abs(h) and abs(total - kappa) < _NEARLY_SOLVED * kappa)
        ):
            # Newton's last step is applied to first order, which leaves an error of its square.
            change = change if abs(change) < _LAST_STEP else 0.0
            log_inside = min(index, 0.0) - np.log1p(odds) + (1 - inside) * (1 - nesting) * change
            for firm in range(len(t)):
                if profile >> firm & 1:
                    spread = w[firm] * (1 + w[firm])
                    w[firm] += drift * change * spread / (1 + spread)
                    log_shares[firm] = t[firm] - top - h - change - 1 - w[firm] + log_inside
            return
        if change > 0 or total > kappa >= _VANISHING:
            low = h
        else:
            high = h
        # Newton can hop between the ends of the bracket for ever, so in the end every other step bisects it.
        bisects = step >= _NEWTON_STEPS and step % 2 == 0
        h = h + change if low < h + change <= high and not bisects else (low + high) / 2
    for firm in range(len(t)):
        w[firm] = log_shares[firm] = np.nan
