"""Assumed rules of selection, and play other than pure equilibria."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import ndtr

import raysearch
from raysearch.models.entry import EntryGame
from raysearch.models.entry.equilibria import profiles_of
from raysearch.models.entry.solutions import Game
from raysearch.models.predictions import as_listed
from raysearch.problem import Problem
from tests.helpers import forms
from tests.helpers.jobs import example_job, simulate

TWO = {"name": "entry", "players": ["A", "B"], "common": ["size", "presence_{player}"], "rival_sign": "negative"}
TRUTH = {"size": 0.5, "presence": 0.8, "A_constant": 0.4, "B_constant": 0.2, "A_rival": -1.0, "B_rival": -0.7}


def random_game(rng, players):
    pairwise = rng.normal(-0.4, 1.0, (players, players)) * (1 - np.eye(players))
    profiles = profiles_of(players)
    return Game(profiles, profiles @ pairwise.T, np.zeros(1)), pairwise, rng.normal(0.4, 0.7, (150, players))


def as_sets(allowed, profiles):
    return [{tuple(profile) for profile in profiles[row].astype(int).tolist()} for row in allowed]


@pytest.mark.parametrize("players", [2, 3, 4])
def test_rationalizable_play_is_what_dominance_leaves(players):
    def by_hand(alone):
        actions = [{0, 1} for _ in range(players)]
        for player in list(range(players)) * 2 * players:
            payoffs = [alone[player] + pairwise[player] @ profile for profile in itertools.product(*actions)]
            actions[player] &= {int(payoff >= 0) for payoff in payoffs}
        return set(itertools.product(*actions))

    for seed in range(3):
        game, pairwise, alone = random_game(np.random.default_rng(seed), players)
        assert as_sets(game.rationalizable(alone), game.profiles) == list(map(by_hand, alone))


@pytest.mark.parametrize("players", [2, 3, 4])
def test_mixed_play_has_every_equilibrium_that_enumerating_supports_finds(players):
    def by_hand(alone, lots):
        found = set()
        for roles in map(np.array, itertools.product([0.0, 1.0, np.nan], repeat=players)):
            mixes = np.isnan(roles)
            chances = np.nan_to_num(roles)
            if mixes.sum() != 1:
                chances[mixes] = np.linalg.solve(pairwise[np.ix_(mixes, mixes)], -(alone + pairwise @ chances)[mixes])
                is_interior = ((chances > 0) & (chances < 1))[mixes].all()
                if is_interior and ((alone + pairwise @ chances >= 0) == roles)[~mixes].all():
                    found.add(tuple(np.where(mixes, lots < chances, roles).astype(int).tolist()))
        return found

    rng = np.random.default_rng(players)
    game, pairwise, alone = random_game(rng, players)
    lots = rng.random(alone.shape)
    mixed = game.mixed(alone, lots)
    assert as_sets(mixed, game.profiles) == list(map(by_hand, alone, lots))
    assert mixed.any(axis=1).all() and (mixed <= game.rationalizable(alone)).all()
    assert (mixed != game.pure(alone)[0]).any()


@pytest.mark.parametrize("order", [None, [2, 0, 1]])
def test_a_preference_takes_the_best_equilibrium(order):
    game, pairwise, alone = random_game(np.random.default_rng(5), 3)
    allowed, has_none = game.pure(alone)
    preferred = as_sets(game.preferred(alone, allowed, order), game.profiles)
    several = np.flatnonzero((allowed.sum(axis=1) > 1) & ~has_none)
    for market in several:

        def worth(profile, payoffs=alone[market]):
            profits = np.array(profile) * (payoffs + pairwise @ profile)
            return profits.sum() if order is None else tuple(profits[order])

        assert preferred[market] == {max(as_sets(allowed[[market]], game.profiles)[0], key=worth)}
    assert len(several) > 3


def test_with_an_order_of_moves_the_estimate_is_that_of_an_independent_likelihood():
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.standard_normal((2000, 3)), columns=["size", "presence_A", "presence_B"])

    def alone(values):
        return values[0] * data[["size"]].to_numpy() + values[1] * data.iloc[:, 1:3].to_numpy() + values[2:4]

    # B moves first. It enters if it profits beside whatever A then does.
    payoffs = alone(list(TRUTH.values())) + rng.standard_normal((len(data), 2))
    data["B"] = payoffs[:, 1] + TRUTH["B_rival"] * (payoffs[:, 0] + TRUTH["A_rival"] >= 0) >= 0
    data["A"] = payoffs[:, 0] + TRUTH["A_rival"] * data.B >= 0

    def log_likelihood(values):
        (a_alone, b_alone), (a_beside, b_beside) = ndtr(alone(values)).T, ndtr(alone(values) + values[4:]).T
        both, nobody, only_b = a_beside * b_beside, (1 - a_alone) * (1 - b_alone), b_alone * (1 - a_beside)
        return np.log(np.choose(2 * data.A + data.B, [nobody, only_b, 1 - both - nobody - only_b, both]))

    best = minimize(lambda values: -log_likelihood(values).sum(), list(TRUTH.values())).x
    scores = np.array([log_likelihood(best + step) - log_likelihood(best - step) for step in 1e-5 * np.eye(6)]) / 2e-5
    errors = np.sqrt(np.diag(np.linalg.inv(scores @ scores.T)))

    job = {"model": TWO, "parameters": {"correlation": {"fixed": 0}}, "selection": {"order": ["B", "A"]}}
    estimate = raysearch.estimate(job, data=data)
    table = estimate.intervals().loc[list(TRUTH)]
    print("In standard errors:", (abs(table.estimate - best) / errors).max())
    assert estimate.estimand["criterion"] == "likelihood" and (abs(table.estimate - best) < 0.1 * errors).all()
    assert ((table.upper - table.lower) / errors).to_numpy() == pytest.approx(2 * 1.96, rel=0.1)
    assert "by the order B, A" in estimate.to_latex()


@pytest.mark.parametrize(
    "keys",
    [
        *({"selection": rule} for rule in ("uniform", "first", "last", "most_profitable", {"order": ["B"]})),
        {"selection": lambda x, sets: sets.outcomes[sets.starts[:-1]]},
        *({"model": TWO | {"solution": solution}} for solution in ("mixed", "rationalizable")),
    ],
)
def test_the_test_accepts_data_that_the_assumption_made_and_rejects_a_wrong_effect(keys):
    job = {"model": TWO, "test": {"draws": 99}} | keys
    data = raysearch.simulate(job, TRUTH, data=forms.wide_markets(600, ["A", "B"]))
    assert raysearch.test(job, TRUTH, data=data).accepted
    assert not raysearch.test(job, TRUTH | {"A_rival": 0.0}, data=data).accepted


def test_an_assumption_rejects_what_only_another_selection_explains():
    truth = TRUTH | {"A_rival": -2.0, "B_rival": -2.0, "A_constant": 1.0, "B_constant": 1.0}
    job = {"model": TWO, "test": {"draws": 99}}
    data = raysearch.simulate(job, truth, data=forms.wide_markets(600, ["A", "B"]), selection={"order": ["A", "B"]})
    accepted = [
        raysearch.test(job | {"selection": rule}, truth, data=data).accepted
        for rule in ("any", {"order": ["A", "B"]}, {"order": ["B", "A"]})
    ]
    assert accepted == [True, True, False]


@pytest.mark.parametrize("name", ["airline", "carriers", "interval", "consideration", "custom"])
def test_every_model_can_assume_a_rule(name):
    job = example_job(name, test={"statistic": "moments", "draws": 199}) | {"selection": "uniform"}
    job["test"].pop("discrepancy", None)
    data = simulate(name, 300)
    problem = Problem(job, data)
    truth = problem.theta({key: value for key, value in job["truth"].items() if key in problem.law.parameters})
    block = max(problem.blocks, key=len)
    shocks = problem.law.standard_shocks(np.random.default_rng(0), len(block), block.shocks)
    assert len(
        as_listed(problem.law.predict(truth, block.covariates, shocks, block.outcomes.shape[1])).outcomes
    ) == len(block)
    assert raysearch.test(job, truth, data=data).accepted


def test_a_rules_probabilities_are_its_frequencies_also_without_an_equilibrium():
    for rule in ("first", "uniform", {"order": ["A", "B"]}):
        law = Problem({"model": TWO | {"rival_sign": "any"}, "selection": rule}, forms.wide_markets(5, ["A", "B"])).law
        theta = TRUTH | {"B_rival": 1.2, "B_constant": -0.6, "correlation": 0.3}
        x = np.zeros((100_000, 3))
        drawn = law.predict(theta, x, np.random.default_rng(0).standard_normal((len(x), 3)), 2).allowed
        assert (drawn.sum(axis=1) == 1).all()
        assert law.probabilities(theta, x[:1])[1][0] == pytest.approx(drawn.mean(axis=0), abs=0.006)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"selection": "best"}, "most_profitable"),
        ({"selection": {"order": ["A", "C"]}}, "'C', which is no player"),
        ({"selection": "most_profitable", "model": TWO | {"solution": "mixed"}}, "Remove model.solution"),
        ({"selection": "most_profitable", "model": {"name": "bracket"}}, "Only an entry game"),
    ],
)
def test_a_rule_that_cannot_be_assumed_is_refused(keys, message):
    with pytest.raises(raysearch.InputError, match=message):
        Problem({"model": TWO} | keys, forms.wide_markets(5, ["A", "B"]))


def test_mixed_play_is_refused_where_it_would_not_be_exact():
    with pytest.raises(raysearch.InputError, match="rationalizable"):
        EntryGame(3, rival_effects="log_number", solution="mixed")
