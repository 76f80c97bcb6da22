"""Jobs and data for the models' optional forms. Data are simulated here, by code that the models do not share."""

import itertools

import numpy as np
import pandas as pd

from raysearch.problem import Problem

CARRIERS = ["AA", "DL", "UA", "MA", "LCC", "WN"]


def starting_at(theta):
    return {name: {"start": value} for name, value in theta.items()}


def job_of(model, theta=None, test=None, **sections):
    test = {"statistic": "transport", "draws": 39} | (test or {})
    return {"model": model, "parameters": starting_at(theta or {}), "test": test, **sections}


def nash_by_hand(alone, effect):
    """Every equilibrium of one market. `effect(player, entrants)` is what a set of rivals adds to a player's payoff."""
    players = [player for player, payoff in enumerate(alone) if payoff > -np.inf]
    profiles = [set(own) for count in range(len(players) + 1) for own in itertools.combinations(players, count)]
    return [own for own in profiles if all((alone[p] + effect(p, own - {p}) >= 0) == (p in own) for p in players)]


def wide_markets(size, players, seed=0, alone=None, effect=None):
    """Columns `size`, `presence_P` and P. Without payoffs, nobody enters."""
    rng = np.random.default_rng(seed)
    people, presence = rng.standard_normal((size, 1)), rng.standard_normal((size, len(players)))
    entered = np.zeros(presence.shape, dtype=int)
    for market, payoffs in enumerate(alone(people, presence, rng) if alone else []):
        equilibria = nash_by_hand(payoffs, effect)
        entered[market, list(equilibria[rng.integers(len(equilibria))])] = 1
    columns = {"size": people[:, 0]} | {f"presence_{p}": presence[:, k] for k, p in enumerate(players)}
    return pd.DataFrame(columns | dict(zip(players, entered.T, strict=True)))


def long_markets(size, players, absent=0.0, **payoffs):
    """The same markets with a row for each firm, less a share of the last player's rows."""
    wide = wide_markets(size, players, **payoffs)
    rows = [
        wide[["size"]].assign(market=wide.index, firm=player, entered=wide[player], presence=wide[f"presence_{player}"])
        for player in players
    ]
    return pd.concat([*rows[:-1], rows[-1][int(absent * size) :]], ignore_index=True)


def entry_problem(size, players="ABC", long=False, theta=None, **options):
    model = {"name": "entry", "players": list(players), "constant": "common", "rival_sign": "negative"} | options
    if long:
        model |= {"market": "market", "firm": "firm", "common": ["size", "presence"]}
    data = long_markets(size, list(players), 0.4) if long else wide_markets(size, list(players))
    theta = {"constant": 0.5, "size": 0.4, "presence": 0.6} | (theta or {})
    return Problem(job_of({"common": ["size", "presence_{player}"]} | model, theta), data)


BRACKET_TRUTH = {"constant": 1.0, "a": 0.5, "b": -0.3, "sigma": 0.8}
CUTS = [0.0, 0.5, 1.0, 1.5]  # about three in ten are above the last


def bracket_data(size, seed=0, report="cuts", **changes):
    """`report` is "cuts", "top" for exact values up to the last cut, or "chosen" for people who hide a high value."""
    rng, theta = np.random.default_rng(seed), BRACKET_TRUTH | changes
    a, b, noise = rng.standard_normal((3, size))
    value = theta["constant"] + theta["a"] * a + theta["b"] * b + theta["sigma"] * noise
    edges, place = np.array([-np.inf, *CUTS, np.inf]), np.searchsorted(CUTS, value)
    lower, upper = {
        "cuts": (edges[place], edges[place + 1]),
        "top": (np.minimum(value, CUTS[-1]), np.where(value < CUTS[-1], value, np.inf)),
        "chosen": (np.where(noise > 0.5, value - 1, value), np.where(noise > 1.5, np.inf, value)),
    }[report]
    return pd.DataFrame({"lower": lower, "upper": upper, "a": a, "b": b})


def bracket_job(test=None, **options):
    return job_of({"name": "bracket", "covariates": ["a", "b"]} | options, BRACKET_TRUTH, test)


def choices(people, tasks=1, seed=0):
    """Menus of three plans, of which the first is always chosen."""
    index = pd.MultiIndex.from_product(
        [range(people), range(tasks), list("xyz")], names=["individual", "task", "alternative"]
    )
    frame = index.to_frame(index=False)
    price = np.random.default_rng(seed).integers(1, 5, len(frame)) / 2
    return frame.assign(price=price, chosen=(frame.alternative == "x").astype(int))


def choice_problem(people, tasks=1, theta=None, categorical=None, **options):
    model = {"name": "consideration", "attributes": ["price"], "random": "price", "taste_shocks": True} | options
    job = job_of(model, {"price": -1.0} | (theta or {}), categorical=categorical)
    return Problem(job, choices(people, tasks))


BIDS = ["bid_down", "bid", "bid_up"]
DOUBLE_BOUNDED = {"name": "bracket", "covariates": ["x"], "cut_points": BIDS}
COUNTED = {"name": "entry", "players": 3, "number": "firms", "common": ["size"], "rival_sign": "negative"}


def double_bounded(size, seed=0, refusing=0.0):
    """Answers to a first bid, and to a second that is 0.7 higher or lower. The value is 0.5 + 0.3·x + 1.5·U."""
    rng = np.random.default_rng(seed)
    x, noise = rng.standard_normal((2, size))
    value, bids = 0.5 + 0.3 * x + 1.5 * noise, rng.choice([-0.5, 0.0, 0.5, 1.0, 1.5], size)[:, None] + [-0.7, 0, 0.7]
    bids = np.where(rng.random((size, 1)) < refusing, np.nan, bids)
    lower = np.where(bids <= value[:, None], bids, -np.inf).max(axis=1)
    upper = np.where(bids > value[:, None], bids, np.inf).min(axis=1)
    return pd.DataFrame({"lower": lower, "upper": upper, "x": x} | dict(zip(BIDS, bids.T, strict=True)))


def follow_up(size, seed=0):
    """Times of an event, or of the end of each row's follow-up if that comes first. Their logarithms are as above."""
    data, rng = bracket_data(size, seed), np.random.default_rng(seed + 1)
    value, end = 1 + 0.5 * data.a - 0.3 * data.b + 0.8 * rng.standard_normal(size), rng.uniform(1, 8, size)
    return data[["a", "b"]].assign(time=np.minimum(np.exp(value), end), end=end)


def declining(data, share=0.3):
    """Of those in the top bracket, this share gives no answer."""
    hides = np.isinf(data.upper) & (np.random.default_rng(0).random(len(data)) < share)
    return data.assign(lower=data.lower.mask(hides), upper=data.upper.mask(hides))


def wide_choices(long):
    """The same choices with a row for each."""
    wide = long.pivot(index=["individual", "task"], columns="alternative", values="price").add_prefix("price_")
    picks = long[long.chosen == 1].set_index(["individual", "task"]).alternative
    return wide.assign(pick=picks).reset_index()


def counted_markets(size, seed=0, shared=1.0, most=3):
    """Bresnahan and Reiss's markets: the k-th firm enters if 0.8 + size + shock ≥ 0.9·(k − 1).

    Each firm's shock has this `shared` part of its variance in common with the others'.
    """
    rng = np.random.default_rng(seed)
    people, common = rng.standard_normal((2, size, 1))
    shocks = np.sqrt(shared) * common + np.sqrt(1 - shared) * rng.standard_normal((size, most))
    firms = (-np.sort(-(0.8 + people + shocks)) >= 0.9 * np.arange(most)).sum(axis=1)
    return pd.DataFrame({"size": people[:, 0], "firms": firms})
