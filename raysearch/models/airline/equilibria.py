"""Pure-strategy entry equilibria. A rival's entry lowers profit, so iterated dominance leaves few profiles to price."""

from typing import NamedTuple

import numpy as np

from raysearch.models.airline.pricing import solve_prices
from raysearch.support.arrays import Flags, Floats, Ints
from raysearch.support.compiled import kernel, zero

_ROUNDING = 1e-9  # in log profit: a firm is ruled out only if it misses by more


class _Market(NamedTuple):
    """One market's game, and the profiles priced so far."""

    t: Floats  # (firms,)
    hurdles: Floats  # (firms,): a firm profits when log((1 + w) share) reaches its hurdle
    nesting: float
    pieces: Floats
    w: Floats  # (profiles, firms)
    log_shares: Floats  # (profiles, firms)
    profitable: Ints  # (profiles,): a bit for each entrant that profits
    priced_for: Ints  # (profiles,): the market for which a profile was last priced


@kernel(inline=True)
def _profitable(game: _Market, market: int, profile: int) -> int:
    if profile and game.priced_for[profile] != market:
        w, log_shares = game.w[profile], game.log_shares[profile]
        solve_prices(game.t, profile, game.nesting, game.pieces, w, log_shares)
        mask = 0
        for firm in range(len(w)):
            if profile >> firm & 1:
                needed = game.hurdles[firm] - log_shares[firm]
                if needed <= 0 or (needed <= w[firm] and needed <= np.log1p(w[firm])):
                    mask |= 1 << firm
                elif np.isnan(needed):
                    game.priced_for[0] = -2  # reported by the caller: a failure must not pass for a loss
        game.profitable[profile], game.priced_for[profile] = mask, market
    return game.profitable[profile]


@kernel(inline=True)
def _find_equilibria(game: _Market, market: int, found: Ints) -> int:
    firms = len(game.t)
    sure = possible = zero()
    for firm in range(firms):
        # A monopolist has (1 + w) share = W(exp(v − 1))/(1 − λ), and Lambert's W(x) is at most x.
        if not (1 - game.nesting) * game.t[firm] - 1 - np.log(1 - game.nesting) < game.hurdles[firm] - _ROUNDING:
            possible |= 1 << firm
    while True:
        sure |= _profitable(game, market, possible)
        before = possible
        for firm in range(firms):
            bit = 1 << firm
            if possible & ~sure & bit and not _profitable(game, market, sure | bit) & bit:
                possible &= ~bit
        if possible == before:
            break
    open_firms, count = possible & ~sure, 0
    chosen = open_firms
    while True:
        profile = sure | chosen
        stable = _profitable(game, market, profile) == profile
        for firm in range(firms):
            bit = 1 << firm
            if stable and open_firms & ~chosen & bit:
                stable = not _profitable(game, market, profile | bit) & bit
        if stable:
            found[count] = profile
            count += 1
        if chosen == 0:
            return count
        chosen = (chosen - 1) & open_firms


@kernel(allocates=True)
def equilibrium_outcomes(
    quality: Floats, costs: Floats, log_fixed_costs: Floats, slope: float, nesting: float, pieces: Floats
) -> tuple[Floats, Ints, Flags]:
    """Outcomes (entry, shares, prices) of every equilibrium, where they start by market, and which markets have none.

    The first three arguments are (markets, firms); fixed costs are per head of the market. A market without an
    equilibrium gets every profile.
    """
    markets, firms = quality.shape
    profiles = 1 << firms
    game = _Market(
        np.empty(firms),
        np.empty(firms),
        nesting,
        pieces,
        np.empty((profiles, firms)),
        np.empty((profiles, firms)),
        np.zeros(profiles, dtype=np.int64),
        np.full(profiles, -1),
    )
    found = np.empty(profiles, dtype=np.int64)
    outcomes = np.zeros((markets + markets // 16 + 16, 3 * firms))  # most markets have one equilibrium; it can grow
    starts = np.zeros(markets + 1, dtype=np.int64)
    no_equilibrium = np.zeros(markets, dtype=np.bool_)
    unit_markup = (1 - nesting) / slope
    log_unit_markup = np.log(unit_markup)
    for market in range(markets):
        for firm in range(firms):
            game.t[firm] = (quality[market, firm] - slope * costs[market, firm]) / (1 - nesting)
            game.hurdles[firm] = log_fixed_costs[market, firm] - log_unit_markup
        count = _find_equilibria(game, market, found)
        if count == 0:
            no_equilibrium[market], count = True, profiles
            for profile in range(profiles):
                found[profile] = profile
                _profitable(game, market, profile)
        first = starts[market]
        starts[market + 1] = first + count
        if first + count > len(outcomes):
            outcomes = np.concatenate((outcomes, np.zeros((len(outcomes) + count, 3 * firms))))
        for place in range(count):
            profile = found[place]
            for firm in range(firms):
                if profile >> firm & 1:
                    outcomes[first + place, firm] = 1.0
                    outcomes[first + place, firms + firm] = np.exp(game.log_shares[profile, firm])
                    markup = (1 + game.w[profile, firm]) * unit_markup
                    outcomes[first + place, 2 * firms + firm] = costs[market, firm] + markup
    if game.priced_for[0] == -2:
        outcomes[0, 0] = np.nan
    return outcomes[: starts[markets]], starts, no_equilibrium
