"""Designs for the models `entry` and `airline`."""

import itertools

import numpy as np
import pandas as pd
from scipy.special import ndtr

from tests.battery.design import BEST_FIT, Design, any_size, identified_ends, signed, truths

_GAUSS_LEGENDRE = np.polynomial.legendre.leggauss(200)


def profiles(players):
    return np.array(list(itertools.product([0, 1], repeat=players)))


def play(payoff_of, players, preference):
    """In each market, the number of the equilibrium with the greatest `preference` (markets, profiles).

    `payoff_of(profile, player)` is the player's payoff if it enters beside the others of the profile.
    """
    is_stable = [
        np.all([(payoff_of(profile, player) >= 0) == profile[player] for player in range(players)], axis=0)
        for profile in profiles(players)
    ]
    return np.argmax(np.transpose(is_stable) * 1e6 + preference, axis=1)


def entry(alone, rival, preference):
    players = alone.shape[1]

    def payoff_of(profile, player):
        return alone[:, player] + rival * (profile.sum() - profile[player])

    return profiles(players)[play(payoff_of, players, preference)]


def correlated_shocks(size, players, correlation, rng):
    common = np.sqrt(correlation) * rng.standard_normal((size, 1))
    return common + np.sqrt(1 - correlation) * rng.standard_normal((size, players))


def game(rng, twist, players=2):
    """Firms with common slopes, on a covariate of the market and one of their own."""
    names = list("ABCD")[:players]
    truth = {"constant": rng.uniform(0, 0.6), "size": rng.uniform(0.3, 0.8), "z": rng.uniform(0.5, 1.0)}
    truth |= {"rival": -rng.uniform(0.4, 1.6) / (players - 1), "correlation": rng.uniform(0, 0.6)}
    truth |= {
        "no rivalry": {"rival": 0.0, "correlation": 0.0},
        "weak": {"z": rng.uniform(0.05, 0.2)},
        "rare": {"constant": -rng.uniform(1.6, 2.0)},
        "complements": {"rival": rng.uniform(0.3, 0.9), "constant": -0.4},
    }.get(twist, {})
    unit, origin = (10.0 ** signed(rng, 5, 10), 10 ** rng.uniform(1, 3)) if twist == "units" else (1.0, 0.0)
    clusters = 60

    def draw(size, rng):
        market_size, z = rng.standard_normal((size, 1)), rng.standard_normal((size, players))
        if twist == "dummies":
            market_size, z = 1.0 * (market_size > 0), 1.0 * (z > 0)
        shocks, cluster = correlated_shocks(size, players, truth["correlation"], rng), rng.integers(clusters, size=size)
        if twist == "clusters":
            shocks = (
                0.8**0.5 * shocks + 0.2**0.5 * correlated_shocks(clusters, players, truth["correlation"], rng)[cluster]
            )
        alone = truth["constant"] + truth["size"] * market_size + truth["z"] * z + shocks
        if twist == "misfit":
            alone += 0.25 * market_size**2
        preference = rng.random((size, 2**players))
        if twist == "hostile":  # the firms with the least z enter
            preference = -z @ profiles(players).T
        columns = dict(zip(names, entry(alone, truth["rival"], preference).T, strict=True))
        columns |= {f"z_{name}": column for name, column in zip(names, z.T, strict=True)}
        return pd.DataFrame(columns | {"size": unit * (market_size[:, 0] + origin), "cluster": cluster})

    model = {"name": "entry", "players": names, "common": ["size", "z_{player}"], "constant": "common"}
    model["rival_effects"] = "common"
    if twist in ("no rivalry", "hostile", "weak", "dummies"):
        model["rival_sign"] = "negative"
    job = {"model": model} | ({"estimate": {"cluster": "cluster"}} if twist == "clusters" else {})
    covers = truths(truth | {"constant": truth["constant"] - truth["size"] * origin, "size": truth["size"] / unit})
    size = {"rare": 1000, "clusters": 1000, "dummies": any_size(rng)}.get(
        twist, any_size(rng, 1000 if players == 2 else 500)
    )
    cost = 10 if players > 2 else 1 if twist in ("dummies", "no rivalry") else 2
    return Design(job, size, draw, BEST_FIT if twist == "misfit" else covers, cost, is_wrong=twist == "misfit")


def three_players(rng, twist):
    """The same game, which is then simulated."""
    return game(rng, twist, players=3)


def _rectangle(lower, upper, correlation):
    """For two standard normals, by Gauss-Legendre quadrature over the first."""
    nodes, weights = _GAUSS_LEGENDRE
    low, high = max(lower[0], -8), min(upper[0], 8)
    first = (low + high) / 2 + (high - low) / 2 * nodes
    below, above = (ndtr((end[1] - correlation * first) / np.sqrt(1 - correlation**2)) for end in (lower, upper))
    return (high - low) / 2 * weights @ (np.exp(-(first**2) / 2) / np.sqrt(2 * np.pi) * (above - below))


def bare_game(rng, twist):
    """Two firms and no covariates, so five parameters for three frequencies."""
    truth = {"A_constant": rng.uniform(0, 0.5), "A_rival": -rng.uniform(0.3, 0.9)}
    truth |= {
        "B_constant": rng.uniform(0, 0.5),
        "B_rival": -rng.uniform(0.3, 0.9),
        "correlation": rng.uniform(0.2, 0.6),
    }
    bounds = {name: (-1, 2) if "constant" in name else (-2, 0) for name in truth} | {"correlation": (0, 0.95)}

    def chances(values):
        """That nobody enters, that both do, that only A may, and that either may be alone."""
        alone, beside, correlation = -values[[0, 2]], -values[[0, 2]] - values[[1, 3]], values[4]
        return np.array([
            _rectangle([-np.inf] * 2, alone, correlation),
            _rectangle(beside, [np.inf] * 2, correlation),
            _rectangle([alone[0], -np.inf], [np.inf, beside[1]], correlation),
            _rectangle(alone, beside, correlation),
        ])  # fmt: skip

    nobody, both, may_be_alone, either = chances(np.array(list(truth.values())))
    only_first = may_be_alone - either * (0.0 if twist == "hostile" else 0.5)

    def slack(values):
        _, _, most, open_share = chances(values)
        return np.array([most - only_first, only_first - most + open_share])

    def draw(size, rng):
        played = rng.choice(4, size, p=[nobody, 1 - nobody - both - only_first, only_first, both])
        return pd.DataFrame(profiles(2)[played], columns=["A", "B"])

    covers = identified_ends(truth, slack, bounds, lambda values: chances(values)[:2] - [nobody, both])
    parameters = {name: {"lower": lower, "upper": upper} for name, (lower, upper) in bounds.items()}
    return Design(
        {"model": {"name": "entry", "players": ["A", "B"]}, "parameters": parameters}, any_size(rng), draw, covers, 2
    )


def entrants(rng, twist):
    """Only the number of like firms is seen. The model is complete, but does not give its probabilities."""
    truth = {"constant": rng.uniform(0.5, 1.0), "size": rng.uniform(0.5, 1.0)}
    truth |= {"rival_1": -rng.uniform(0.6, 1.0), "rival_2": -rng.uniform(0.4, 0.8)}

    def thresholds(values, market_size):
        return values[0] + values[1] * market_size[:, None] + np.cumsum([0, *values[2:]])

    def draw(size, rng):
        market_size = rng.standard_normal(size)
        payoffs = thresholds(list(truth.values()), market_size) + rng.standard_normal((size, 1))
        return pd.DataFrame({"size": market_size, "firms": (payoffs >= 0).sum(axis=1)})

    def log_likelihood(values, data):
        at_least = np.pad(ndtr(thresholds(values, data["size"].to_numpy())), ((0, 0), (1, 1)), constant_values=(1, 0))
        return np.log(-np.diff(at_least)[np.arange(len(data)), data.firms])

    model = {"name": "entry", "players": 3, "number": "firms", "common": ["size"], "rival_sign": "negative"}
    job = {"model": model | {"market_shock": "only"}}
    return Design(job, any_size(rng, 1000), draw, truths(truth), 2, log_likelihood)


def bertrand(quality, cost, profile, slope, nesting):
    """Prices and shares of the firms that enter, by damped iteration on their first-order conditions."""
    price = cost + 1 / slope
    for _ in range(60):
        odds = profile * np.exp((quality - slope * price) / (1 - nesting))
        total = odds.sum(axis=1, keepdims=True) + 1e-300
        within = odds / total
        share = within * total ** (1 - nesting) / (1 + total ** (1 - nesting))
        price = (price + cost + (1 - nesting) / slope / (1 - nesting * within - (1 - nesting) * share)) / 2
    return price * profile, share


def airline(rng, twist):
    """Two airlines, with all thirteen parameters free."""
    truth = {"demand_price": -rng.uniform(1.2, 1.8), "nesting": rng.uniform(0.2, 0.4)}
    truth |= {"demand_presence": rng.uniform(0.4, 0.7), "demand_constant": -0.5, "mc_constant": 0.0}
    truth |= {"fc_hub": -rng.uniform(0.7, 1.2), "fc_constant": rng.uniform(4.0, 4.6)}
    truth |= {"var_demand": 0.25, "var_mc": 0.04, "var_fc": 0.6, "cov_demand_mc": 0.02}
    truth |= {"cov_demand_fc": 0.05, "cov_mc_fc": 0.0}
    covariance = [[0.25, 0.02, 0.05], [0.02, 0.04, 0.0], [0.05, 0.0, 0.6]]

    def draw(size, rng):
        people, (presence, hub) = rng.lognormal(7, 0.7, (size, 1)), rng.standard_normal((2, size, 2))
        shocks = rng.multivariate_normal(np.zeros(3), covariance, (size, 2))
        quality = truth["demand_constant"] + truth["demand_presence"] * presence + shocks[:, :, 0]
        cost = np.exp(truth["mc_constant"] + shocks[:, :, 1])
        fixed = np.exp(truth["fc_constant"] + truth["fc_hub"] * hub + shocks[:, :, 2] + rng.standard_normal((size, 1)))
        priced = [bertrand(quality, cost, profile, -truth["demand_price"], truth["nesting"]) for profile in profiles(2)]

        def payoff_of(profile, player):
            price, share = priced[(profile | (np.arange(2) == player)) @ [2, 1]]
            return (people * share * (price - cost) - fixed)[:, player]

        played = play(payoff_of, 2, rng.random((size, 4)))
        price, share = np.array(priced)[played, :, np.arange(size)].transpose(1, 0, 2)
        columns = {"entered": profiles(2)[played], "price": price, "share": share, "presence": presence, "hub": hub}
        data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
        return data.assign(market=np.arange(size).repeat(2), firm=["A", "B"] * size, size=people.repeat(2))

    model = {"name": "airline", "share": "share", "demand": ["presence"], "fixed_cost": ["hub"]}
    return Design({"model": model}, 1000, draw, truths(truth), 15)
