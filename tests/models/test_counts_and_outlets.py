"""Entry games in which only a number is seen, or players open several outlets, or shocks are logistic."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import ndtr
from statsmodels.base.model import GenericLikelihoodModel

import raysearch
from raysearch import InputError
from raysearch.models.predictions import as_listed
from raysearch.problem import Problem
from tests.helpers import forms

PAYOFFS = {"constant": 0.6, "size": 0.5, "presence": 0.7, "A_rival": -0.5, "B_rival": 0.4, "C_rival": -0.9}
GAME = {"name": "entry", "players": list("ABC"), "common": ["size", "presence_{player}"], "constant": "common"}


def equilibria_by_hand(alone, effects, crowding):
    """The profiles in which nobody gains from any other number of outlets."""

    def profit(player, count, profile):
        margin = alone[player] + effects[player] * (sum(profile) - profile[player])
        return sum(margin + sum(crowding[:outlet]) for outlet in range(count))

    counts = range(len(crowding) + 2)
    profiles = list(itertools.product(counts, repeat=len(alone)))
    found = {
        profile
        for profile in profiles
        if all(
            profit(p, own, profile) >= profit(p, other, profile) for p, own in enumerate(profile) for other in counts
        )
    }
    return found or set(profiles)


@pytest.mark.parametrize("crowding", [[], [-0.3, -0.8]])
@pytest.mark.parametrize("number", [None, "firms"])
def test_predictions_are_those_of_every_equilibrium(number, crowding):
    model = GAME | {"number": number, "outlets": len(crowding) + 1, "rival_effects": "own"}
    theta = PAYOFFS | {f"outlet_{place}": value for place, value in enumerate(crowding, 2)}
    problem = Problem(forms.job_of(model, theta), forms.wide_markets(60, list("ABC")).assign(firms=0))
    (block,), shocks = problem.blocks, np.random.default_rng(0).standard_normal((60, 3))
    sets = as_listed(problem.law.predict(problem.theta(), block.covariates, shocks, block.outcomes.shape[1]))
    alone = 0.6 + 0.5 * block.covariates[:, :1] + 0.7 * block.covariates[:, 1:] + shocks
    assert (np.diff(sets.starts) > 1).any()
    for market, found in enumerate(np.split(sets.outcomes, sets.starts[1:-1])):
        expected = equilibria_by_hand(alone[market], [-0.5, 0.4, -0.9], crowding)
        assert set(map(tuple, found)) == ({(sum(own),) for own in expected} if number else expected)


@pytest.mark.parametrize(
    "options", [{"number": "firms"}, {"outlets": 2}, {"shock_law": "logistic", "market_shock": True}]
)
def test_simulated_markets_give_the_same_test_in_both_layouts(options):
    theta = {"constant": 0.6, "size": 0.5, "presence": 0.7, "rival": -0.8}
    wide_model = GAME | {"rival_effects": "common"} | options
    long_model = wide_model | {"market": "market", "firm": "firm", "common": ["size", "presence"]}
    jobs = [forms.job_of(model, theta, {"statistic": "moments"}) for model in (wide_model, long_model)]
    long = raysearch.simulate(jobs[1], data=forms.long_markets(150, list("ABC")))
    wide = forms.wide_markets(150, list("ABC")).assign(**long.pivot(index="market", columns="firm", values="entered"))
    wide = wide.assign(firms=long.firms[:150]) if "number" in options else wide
    blocks = [Problem(job, data).blocks[0] for job, data in zip(jobs, (wide, long), strict=True)]
    assert (blocks[0].outcomes == blocks[1].outcomes).all() and blocks[0].outcomes.max() >= options.get("outlets", 1)
    for job, data in zip(jobs, (wide, long), strict=True):
        assert raysearch.test(job, data=data).accepted and not raysearch.test(job, {"size": -2}, data=data).accepted


@pytest.mark.parametrize(("market_shock", "theta"), [(False, {"correlation": 0.6}), (True, {"sd_market": 1.5})])
def test_each_players_own_shock_is_logistic(market_shock, theta):
    problem = forms.entry_problem(5, shock_law="logistic", market_shock=market_shock, theta=theta)
    shocks = np.random.default_rng(0).standard_normal((20_000, problem.blocks[0].shocks))
    latent = problem.model.latent(problem.theta(), None, shocks)
    own = latent - 1.5 * shocks[:, -1:] if market_shock else latent
    assert all(stats.kstest(column, "logistic").pvalue > 0.001 for column in own.T)
    correlation = np.corrcoef(stats.norm.ppf(stats.logistic.cdf(own)).T)[0, 1]
    assert correlation == pytest.approx(theta.get("correlation", 0), abs=0.03)


@pytest.mark.parametrize("options", [{"shock_law": "logistic"}, {"number": "A", "constant": "own"}])
def test_two_players_have_exact_probabilities(options):
    theta = {"rival": -1.5, "correlation": 0.4}
    model = GAME | {"players": ["A", "B"], "rival_effects": "common"} | options
    problem = Problem(forms.job_of(model, theta), forms.wide_markets(3000, ["A", "B"]))
    assert problem.model.provides("probabilities")
    problem.try_model(problem.theta())  # it compares them with the frequencies of `predict`


class Counts(GenericLikelihoodModel):
    """At least k firms enter if k of them would as the k-th. Their shocks are one, or independent."""

    are_independent = False

    def loglikeobs(self, params):
        pays = ndtr((self.exog @ params[:2])[:, None] + np.cumsum([0, *params[2:]]))
        at_least = stats.binom.sf(np.arange(3), 3, pays) if self.are_independent else pays
        chances = -np.diff(at_least, prepend=1, append=0)
        return np.log(np.maximum(chances[np.arange(len(pays)), self.endog.astype(int)], 1e-300))


@pytest.mark.parametrize("shared", [1.0, 0.0])
def test_estimates_from_counts_are_about_the_likelihoods(shared):
    data = forms.counted_markets(1500, shared=shared)
    likelihood = Counts(data.firms, sm.add_constant(data[["size"]]), extra_params_names=["first", "second"])
    likelihood.are_independent = not shared
    fitted = likelihood.fit([0.8, 1.0, -0.9, -0.9], method="bfgs", disp=False)
    job = {"model": forms.COUNTED | {"market_shock": "only"}}
    if not shared:
        job = {"model": forms.COUNTED, "parameters": {"correlation": {"fixed": 0}}}
    table = raysearch.estimate(job, data=data, progress=False).intervals()
    ratios = (table.upper - table.lower) / (2 * 1.96 * fitted.bse)
    print(ratios)
    assert (abs(ratios - 1) < 0.15).all() and (abs(table.estimate - fitted.params) < 0.75 * fitted.bse).all()


def test_a_change_in_entry_counts_the_number():
    change = {"function": "entry_change", "covariate": "size", "by": 1.0}
    theta = {"constant": 0.8, "size": 1.0, "rival_1": -0.9, "rival_2": -0.9}
    job = forms.job_of(forms.COUNTED | {"market_shock": "only"}, theta, quantities={"change": change})
    data = forms.counted_markets(200)
    index = 0.8 + data[["size"]].to_numpy() - 0.9 * np.arange(3)
    expected = (ndtr(index + 1) - ndtr(index)).mean()
    assert Problem(job, data).try_quantities().bounds["change"] == pytest.approx((expected, expected), abs=0.01)
    with pytest.raises(InputError, match="Remove `player`"):
        Problem(job | {"quantities": {"change": change | {"player": "1"}}}, data).try_quantities()


@pytest.mark.parametrize(
    ("options", "firms", "message"),
    [
        ({}, 1.5, "not a whole number from 0, in row 0"),
        ({"entered": "in_{player}"}, 1, "Remove it, or remove `entered`"),
        ({"number": None, "market_shock": "only"}, 1, "nothing decides who enters"),
        ({"outlets": 6}, 1, "Set model.outlets = 5"),
    ],
)
def test_numbers_and_keys_that_cannot_be_are_refused(options, firms, message):
    with pytest.raises(InputError, match=message):
        Problem({"model": forms.COUNTED | options}, pd.DataFrame({"size": [0.0], "firms": [firms]}))
