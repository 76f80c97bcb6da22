import itertools

import numpy as np
import pandas as pd
import pytest

import raysearch
from raysearch import InputError
from raysearch.models.entry import EntryGame
from raysearch.models.view import Law
from raysearch.problem import Problem
from tests.helpers import forms
from tests.helpers.fake_pool import run_here
from tests.helpers.jobs import example_job, simulate

PLAYERS = ["A", "B", "C", "D"]
EFFECTS = {
    "own": lambda theta, p, rivals: theta[f"{PLAYERS[p]}_rival"] * len(rivals),
    "common": lambda theta, p, rivals: theta["rival"] * len(rivals),
    "by_rival": lambda theta, p, rivals: sum(theta[f"rival_{PLAYERS[r]}"] for r in rivals),
    "by_pair": lambda theta, p, rivals: sum(theta[f"{PLAYERS[p]}_rival_{PLAYERS[r]}"] for r in rivals),
    "by_number": lambda theta, p, rivals: sum(theta[f"rival_{k + 1}"] for k in range(len(rivals))),
    "log_number": lambda theta, p, rivals: theta["rival"] * np.log(1 + len(rivals)),
}


@pytest.mark.parametrize("form", EFFECTS)
def test_each_form_of_rival_effects_predicts_the_nash_profiles_of_the_potential_entrants(form):
    rng, model = np.random.default_rng(0), EntryGame(PLAYERS, ["w"], rival_effects=form, market="market")
    theta = {name: rng.normal(-0.5, 1.5) for name in model.parameters}
    w, u, potential = rng.standard_normal((300, 4)), rng.standard_normal((300, 4)), rng.random((300, 4)) < 0.8
    predicted = model.predict(theta, np.hstack([w, potential]), u)
    alone = np.where(potential, [theta[f"{name}_constant"] for name in PLAYERS] + theta["w"] * w + u, -np.inf)
    for market in range(300):
        expected = forms.nash_by_hand(alone[market], lambda p, rivals: EFFECTS[form](theta, p, rivals))
        found = [set(np.flatnonzero(profile)) for profile in predicted.support[predicted.allowed[market]]]
        assert predicted.no_equilibrium[market] == (not expected)
        if expected:
            assert sorted(map(sorted, found)) == sorted(map(sorted, expected))
        else:
            assert len(found) == 2 ** potential[market].sum()
            assert set.union(*found) == set(np.flatnonzero(potential[market]))


def test_a_market_shock_adds_to_standard_ones_and_keeps_exact_masses():
    model = EntryGame(["A", "B"], constant="common", rival_effects="by_rival", market_shock=True, market="market")
    theta = {"constant": 0.5, "rival_A": -1.0, "rival_B": -0.4, "sd_market": 1.5}
    shocks = np.random.default_rng(0).standard_normal((200_000, 2))
    assert np.cov(model.latent(theta, None, shocks).T) == pytest.approx(np.eye(2) + 2.25, abs=0.03)
    for potential in ([1.0, 1.0], [0.0, 1.0]):
        sets, masses = Law(model).probabilities(theta, np.array([potential]))
        drawn = Law(model).predict(theta, np.tile(potential, (len(shocks), 1)), shocks, 2)
        assert masses[0] == pytest.approx((drawn.allowed[:, None] == sets.allowed).all(axis=2).mean(axis=0), abs=0.004)


@pytest.mark.parametrize("statistic", ["transport", "moments"])
def test_common_and_tied_coefficients_give_the_statistic_of_the_untied_model(statistic):
    players, test = ["A", "B", "C"], {"statistic": statistic, "stopping": "none"}
    data = forms.wide_markets(60, players, 0, lambda _, w, rng: w + rng.standard_normal(w.shape), lambda p, r: -len(r))
    shared = {"constant": 0.2, "size": 0.3, "presence": 0.9, "rival": -0.7}
    common = {"name": "entry", "players": players, "common": ["size", "presence_{player}"], "constant": "common"}
    untied = {"name": "entry", "players": players, "covariates": ["size", "presence_{player}"]}
    ties = {f"{p}_{term}": {"same_as": f"A_{term}"} for p in "BC" for term in shared}
    results = [
        raysearch.test(forms.job_of(common | {"rival_effects": "common"}, test=test), shared, data=data),
        raysearch.test(
            forms.job_of(untied, test=test), {f"{p}_{t}": v for p in players for t, v in shared.items()}, data=data
        ),
        raysearch.test(
            forms.job_of(untied, test=test) | {"parameters": ties}, {f"A_{t}": v for t, v in shared.items()}, data=data
        ),
    ]
    assert len({(result.statistic, result.critical_value, result.p_value) for result in results}) == 1


def test_long_data_make_a_block_for_each_set_of_potential_entrants_in_any_order_of_rows():
    data, job = simulate("carriers", 60), example_job("carriers", test={"statistic": "moments", "draws": 19})
    problem = Problem(job, data)
    assert [block.name for block in problem.blocks] == ["AA+DL+UA", "AA+DL+UA+WN"]
    assert sum(block.outcomes.sum() for block in problem.blocks) == data.entered.sum()
    shuffled = raysearch.test(job, data=data.sample(frac=1, random_state=0))
    assert shuffled.statistic == raysearch.test(job, data=data).statistic
    moments = problem.tester.moments_at(problem.theta()).catalogue.names
    assert {"AA enters × size", "AA enters × presence of WN"} <= set(moments) and "size of" not in str(moments)


def test_many_players_features_are_the_least_shocks_that_make_an_outcome_an_equilibrium():
    theta = {"constant": 0.5, "size": 0.4, "presence": 0.6, "rival": -0.7, "sd_market": 0.75}
    problem = forms.entry_problem(20, long=True, rival_effects="common", market_shock=True, theta=theta)
    model = problem.tester.moment_design.law.model
    for block in problem.blocks:
        firms = block.name.split("+")
        for x, y in itertools.product(block.covariates, model.profiles[: 2 ** len(firms)]):
            row = dict(zip(model.covariates, x, strict=True))
            alone = np.array([0.5 + 0.4 * row[f"size of {firm}"] + 0.6 * row[f"presence of {firm}"] for firm in firms])
            entered = y[: len(firms)] > 0
            payoffs = alone - 0.7 * (y.sum() - entered)
            one = max(0, *-payoffs[entered], *payoffs[~entered]) / 1.25
            two = max([0, *(out - own for out in payoffs[~entered] for own in payoffs[entered])]) / 2**0.5
            assert model.features(theta, x[None], y[None]).values[0, -2:] == pytest.approx(np.log1p([one**2, two**2]))
        presence = [block.covariates[:, model.covariates.index(f"presence of {firm}")] for firm in firms]
        assert model.instruments(block.covariates)["mean presence"] == pytest.approx(np.mean(presence, axis=0))


def test_payoffs_that_dwarf_the_firms_own_shocks_are_rejected():
    """Nearly any firm could then be the entrant, so counts of entry do not notice."""
    data, job = simulate("carriers"), example_job("carriers", test={"statistic": "moments", "draws": 39})
    theta = {"constant": 8.0, "size": 9.0, "presence": 12.0, "rival": -14.0, "sd_market": 9.0}
    moments = Problem(job, data).tester.moments_at(theta)
    worst = moments.catalogue.single[moments.observed_misses[1].max(axis=0).argmax()]
    assert moments.misses().margin > 1 and "two firms need" in moments.catalogue.names[worst]


def test_a_job_without_starts_is_fitted_from_a_guess_that_has_no_units(tmp_path):
    data, job = simulate("carriers"), example_job("carriers", test={"statistic": "moments", "draws": 39}, quantities={})
    guess, in_cents = (
        (problem := Problem(job, own)).model.guess(problem.blocks)
        for own in (data, data.assign(size=100 * data["size"]))
    )
    assert in_cents == pytest.approx(guess | {"size": guess["size"] / 100})
    assert guess["presence"] == pytest.approx(job["truth"]["presence"], rel=0.3)
    first = run_here(job, tmp_path, data, ["search.max_tests=2"]).screens.iloc[0]
    assert first[list(guess)].to_dict() == pytest.approx(guess)
    assert not Problem(job | {"parameters": {"size": {"start": 1.0}}}, data).outset().guesses_first


def test_six_carriers_need_about_a_dozen_parameters():
    options = {"constant": "common", "rival_effects": "by_rival", "market_shock": True, "market": "market"}
    names = list(EntryGame(forms.CARRIERS, ["size", "distance", "presence"], **options).parameters)
    assert names == ["constant", "size", "distance", "presence", *(f"rival_{c}" for c in forms.CARRIERS), "sd_market"]


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        ({}, lambda data: data.replace({"carrier": {"DL": "DLL"}}), "none of the players, in row .*Did you mean 'DL'"),
        ({}, lambda data: data[data.carrier != "WN"], "no row for the player 'WN'"),
        ({}, lambda data: pd.concat([data, data[:1]]), "more than once"),
        ({"common": ["presence_{player}"]}, None, "row a market"),
        ({"players": ["AA", "AA"]}, None, "twice"),
        ({"market": None, "firm": None}, None, "set model.market and model.firm"),
    ],
)
def test_mistakes_are_named(model, change, message):
    data = simulate("carriers", 30)
    with pytest.raises(InputError, match=message):
        Problem(example_job("carriers", model=model, truth={}), change(data) if change else data)


def test_opposite_signs_get_a_warning_and_one_key_rules_them_out(tmp_path):
    data, opposite = simulate("entry", 300), {"A_rival": 2.0, "B_rival": -2.5, "A_constant": -1.0, "B_constant": 1.0}
    job = example_job("entry", test={"statistic": "moments", "draws": 39}, search={"restarts": 0})
    with pytest.raises(InputError, match=r"A_rival = 2.0 is outside the model's range"):
        raysearch.test(job, opposite, data=data)
    job["model"]["rival_sign"] = "any"
    data = simulate("entry", 300, truth=opposite, overrides=["model.rival_sign=any"])
    job["parameters"] |= {name: {"fixed": value} for name, value in (job["truth"] | opposite).items()}
    job["parameters"]["A_rival"] = {"start": 2.0, "upper": 3.0}
    assert "model.rival_sign" in raysearch.test(job, data=data).warnings[0]
    assert any(
        "no equilibrium at these ends: upper A_rival (" in text for text in run_here(job, tmp_path, data).warnings
    )
