"""Counterfactuals of entry games at a known θ, against enumeration."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri
from scipy.stats import qmc

import raysearch
from raysearch.quantities.means import Ranges, mean_ranges
from tests.helpers import forms
from tests.helpers.at_theta import bounds

THETA = {"constant": 0.9, "size": 0.6, "presence": 0.5, "rival": -1.3, "correlation": 0.0}
CLOSE = 0.012


def job_of(players, **keys):
    model = {"name": "entry", "players": list(players), "common": ["size", "presence_{player}"], "constant": "common"}
    return {"model": model | {"rival_effects": "common"} | keys}


def markets(players):
    """Two kinds of market, with one entrant each."""
    data = pd.DataFrame({"size": [0.0, 1.0], "hub": [0, 1]})
    for place, player in enumerate(players):
        data[f"presence_{player}"] = [0.3 * place, -0.4 * place]
        data[player] = [place == 0, place == 1]
    return data


def alone_in(data, players, theta=THETA):
    presence = data[[f"presence_{player}" for player in players]].to_numpy()
    return theta["constant"] + theta["size"] * data[["size"]].to_numpy() + theta["presence"] * presence


def equilibria(payoffs, rival=THETA["rival"]):
    return list(map(frozenset, forms.nash_by_hand(payoffs, lambda _, rivals: rival * len(rivals))))


def by_enumeration(players, after_of, measure, is_kept=False):
    """Bounds on the mean of measure(before, after). `after_of` gives a market's equilibria, or None for no change."""
    shocks = ndtri(qmc.Sobol(len(players), rng=0).random(2048))
    found = []
    for (market, alone), shock in itertools.product(enumerate(alone_in(markets(players), players)), shocks):
        after = after_of(market, alone, shock)
        values = [
            measure(first, second)
            for first in equilibria(alone + shock)
            for second in ([first] if after is None or (is_kept and first in after) else after)
        ]
        found.append((min(values), max(values)))
    return pytest.approx(np.mean(found, axis=0), abs=CLOSE)


def more_entrants(before, after):
    return len(after) - len(before)


def change_of_first(before, after):
    return (0 in after) - (0 in before)


@pytest.mark.parametrize("players", ["AB", "ABC"])
@pytest.mark.parametrize("selection", ["any", "kept"])
def test_a_change_in_some_markets(players, selection):
    def after_of(market, alone, shock):
        return equilibria(alone + shock + 0.5 * THETA["size"]) if market else None

    change = {"size": lambda size: size + 0.5 * np.array([0, 1])}
    found = bounds(job_of(players), markets(players), THETA, change=change, selection=selection, moves=True)
    expected = functools.partial(by_enumeration, players, after_of, is_kept=selection == "kept")
    assert found["change", "entrants"] == expected(more_entrants)
    assert found["change", "A"] == expected(change_of_first)
    assert found["after", "A"] == expected(lambda _, after: 0 in after)
    if players == "AB":
        assert found["moves", "only A", "only B"] == expected(lambda before, after: (before, after) == ({0}, {1}))
    else:
        assert found["moves", "1 entrant", "2 entrants"] == expected(lambda *both: list(map(len, both)) == [1, 2])

    # `where` measures only the markets that it picks.
    picked = bounds(job_of(players), markets(players), THETA, change={"size": 1.5}, where="hub", selection=selection)
    assert picked["change", "A"] == pytest.approx(2 * np.array(found["change", "A"]), abs=CLOSE)


@pytest.mark.parametrize("players", ["AB", "ABC"])
def test_removing_a_player(players):
    def after_of(_, alone, shock):
        return equilibria(np.where(np.arange(len(players)) == 1, -np.inf, alone + shock))

    found = bounds(job_of(players), markets(players), THETA, remove=["B"])
    assert found["after", "B"] == (0, 0)
    assert found["change", "A"] == by_enumeration(players, after_of, change_of_first)
    assert found["after", "markets served"] == by_enumeration(players, after_of, lambda _, after: bool(after))


@pytest.mark.parametrize(("merged", "join"), [("best", np.max), ("mean", np.mean)])
def test_merging_two_players(merged, join):
    def after_of(_, alone, shock):
        return equilibria([alone[0] + shock[0], join(alone[1:]) + join(shock[1:]), -np.inf])

    found = bounds(job_of("ABC"), markets("ABC"), THETA, merge=["B", "C"], merged=merged)
    assert found["change", "entrants"] == by_enumeration("ABC", after_of, more_entrants)
    assert found["change", "B+C"] == by_enumeration(
        "ABC", after_of, lambda *both: np.diff([bool(own - {0}) * 1 for own in both])[0]
    )


def test_changing_a_parameter_under_an_assumed_order():
    def first_of(payoffs, rival):
        return max(equilibria(payoffs, rival), key=lambda entrants: 0 in entrants)

    shocks = ndtri(qmc.Sobol(2, rng=0).random(4096))
    payoffs = (alone_in(markets("AB"), "AB")[:, None] + shocks).reshape(-1, 2)
    expected = np.mean([(1 in first_of(own, -0.65)) - (1 in first_of(own, -1.3)) for own in payoffs])
    options = {"parameters": {"rival": lambda rival: rival / 2}}
    in_call = bounds(job_of("AB"), markets("AB"), THETA, selection={"order": ["A", "B"]}, **options)
    in_job = bounds(job_of("AB") | {"selection": {"order": ["A", "B"]}}, markets("AB"), THETA, **options)
    assert in_call == in_job and in_job["change", "B"] == pytest.approx((expected, expected), abs=0.004)
    undone = bounds(
        job_of("AB") | {"selection": {"order": ["A", "B"]}}, markets("AB"), THETA, selection="any", **options
    )
    assert undone == bounds(job_of("AB"), markets("AB"), THETA, **options)


def test_given_the_outcomes_any_share_of_the_open_draws_may_count():
    shocks = ndtri(qmc.Sobol(2, rng=0).random(4096))
    expected = []
    for market, alone in enumerate(alone_in(markets("AB"), "AB")):
        agreeing = [(len(sets) > 1, own) for own in alone + shocks if {market} in (sets := equilibria(own))]
        gains = [[len(after) - 1 for after in equilibria(own + 1.0)] for _, own in agreeing]
        is_open = np.array([flag for flag, _ in agreeing])
        ends = []
        for pick in (min, max):
            values = np.array(list(map(pick, gains)))
            ends.append(pick(values[~is_open | (values == kept)].mean() for kept in (0, 1)))
        expected.append(ends)
    found = bounds(job_of("AB"), markets("AB"), THETA, parameters={"constant": {"plus": 1.0}}, given_outcomes=True)
    assert found["before", "A"] == (0.5, 0.5) and found["before", "entrants"] == (1, 1)
    assert found["change", "entrants"] == pytest.approx(np.mean(expected, axis=0), abs=CLOSE)


@pytest.mark.parametrize("players", ["AB", "ABC"])
@pytest.mark.parametrize(
    "options",
    [{}, {"change": {"size": lambda size: size}}, {"parameters": {"rival": lambda rival: rival}}, {"data": "the same"}],
)
def test_a_null_change_gives_exactly_0(players, options):
    options = {key: markets(players) if key == "data" else own for key, own in options.items()}
    found = bounds(job_of(players), markets(players), THETA, **options)
    assert {pair for keys, pair in found.items() if keys[0] == "change"} == {(0, 0)}
    assert found["before", "A"][0] < found["before", "A"][1] - 0.1


@pytest.mark.parametrize("players", ["AB", "ABC"])
def test_a_market_that_a_parameter_does_not_reach_gives_exactly_0(players):
    found = bounds(job_of(players), markets(players), THETA, parameters={"size": 0.0}, where=[True, False])
    assert found["change", "A"] == (0, 0)


def test_a_rival_effect_reaches_every_market_with_a_rival_and_no_other():
    """However seldom both would enter at the start values, any equilibrium may be played after a change."""
    data = markets("AB").assign(size=-3.0)
    theta = THETA | {"size": 0.0}
    job = job_of("AB", rival_sign="negative") | {"parameters": {"size": {"start": 5.0}}}
    found = bounds(job, data, theta, parameters={"rival": {"times": 1 + 1e-9}})
    open_share = np.ptp(found["before", "A"])
    assert open_share > 0.1 and found["change", "A"] == pytest.approx((-open_share, open_share), abs=1e-6)

    data = forms.long_markets(40, ["A", "B", "C"], absent=0.5)
    job = job_of("ABC", market="market", firm="firm", common=["size", "presence"], rival_effects="by_rival")
    theta = {key: value for key, value in THETA.items() if key != "rival"} | {f"rival_{name}": -1.0 for name in "ABC"}
    without_c = bounds(job, data, theta, where=lambda rows: rows.market < 20, parameters={"rival_C": 0.0})
    assert without_c["change", "A"] == (0, 0)
    assert bounds(job, data, theta, parameters={"rival_C": 0.0})["change", "A"][1] > 0.05


def test_markets_without_the_removed_or_one_of_the_merged_give_exactly_0():
    data = forms.long_markets(40, ["A", "B", "C"], absent=0.5)
    job = job_of("ABC", market="market", firm="firm", common=["size", "presence"])
    for options in ({"remove": ["C"]}, {"merge": ["B", "C"]}):
        assert bounds(job, data, THETA, where=lambda rows: rows.market < 20, **options)["change", "A"] == (0, 0)
        assert bounds(job, data, THETA, **options)["change", "A"][1] > 0.05


def test_terms_and_dummies_follow_their_columns():
    data = markets("AB").assign(people=[1.0, np.e], region=["north", "south"])
    plain = bounds(job_of("AB"), data, THETA, change={"size": {"plus": 1.0}})
    theta = {key: value for key, value in THETA.items() if key != "size"}
    logged = job_of("AB", common=["log(people)", "presence_{player}"])
    found = bounds(logged, data, theta | {"log(people)": 0.6}, change={"people": {"times": np.e}})
    assert found["change", "A"] == pytest.approx(plain["change", "A"])

    by_region = job_of("AB", common=["region", "presence_{player}"]) | {"categorical": {"region": "north"}}
    found = bounds(by_region, data, theta | {"region_south": 0.6}, change={"region": "south"})
    assert found["change", "A"] == pytest.approx(bounds(job_of("AB"), data, THETA, change={"size": 1})["change", "A"])


def test_new_data_and_weights():
    data = markets("AB")
    other = bounds(job_of("AB"), data, THETA, data=data.iloc[[1, 1, 1]].drop(columns=["A", "B"]))
    weighted = bounds(job_of("AB") | {"estimate": {"weights": "hub"}}, data, THETA)
    assert other["after", "A"] == pytest.approx(weighted["before", "A"])
    assert other["change", "A"] == pytest.approx(np.subtract(other["after", "A"], other["before", "A"][::-1]))


def test_a_measure_of_ones_own():
    measures = {"entrants": None, "own": lambda x, y: y.sum(axis=1) + 0 * x[:, 0]}
    found = bounds(job_of("AB"), markets("AB"), THETA, change={"presence_{player}": 1.0}, measures=measures)
    exact = bounds(job_of("AB"), markets("AB"), THETA, change={"presence_A": 1.0, "presence_B": 1.0})
    assert (
        found["change", "own"] == found["change", "entrants"] == pytest.approx(exact["change", "entrants"], abs=0.003)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"change": {"sise": 1}}, "no column of the model's covariates.*size"),
        ({"change": {"hub": 1}}, "no column of the model's covariates"),
        ({"change": {"A": 1}}, "no column of the model's covariates"),
        ({"change": {"size": "size * 2"}}, "times = 1.1"),
        ({"change": {"size": [1, 2, 3]}}, "one for each of 2 rows"),
        ({"change": {"size": np.nan}}, "'size' is missing"),
        ({"where": "size > 5"}, r"inside I\(\)"),
        ({"where": "I(size > 5)"}, "holds in no row"),
        ({"remove": ["Z"]}, "no player"),
        ({"merge": ["A"]}, "two players or more"),
        ({"merge": ["A", "B"], "remove": ["A"]}, "twice"),
        ({"merge": ["A", "B"], "merged": "new"}, "only an airline"),
        ({"parameters": {"rivl": 0}}, "no parameter here.*rival"),
        ({"parameters": {"correlation": 2}}, "Give a value from"),
        ({"measures": ["fare"]}, "none here"),
        ({"selection": "nearest"}, "kept"),
        ({"data": markets("AB").head(1), "moves": True}, "other observations"),
    ],
)
def test_a_change_that_cannot_be_made_is_refused(options, message):
    with pytest.raises(raysearch.InputError, match=message):
        bounds(job_of("AB"), markets("AB"), THETA, **options)


def test_the_range_of_a_mean_is_that_over_every_choice_of_draws():
    rng = np.random.default_rng(0)
    for _ in range(40):
        values, weights, is_optional = rng.normal(size=6), rng.random(6), rng.random(6) < 0.6
        choices = [
            np.array(own) for own in itertools.product(*([False, True] if own else [True] for own in is_optional))
        ]
        means = [np.average(values[own], weights=weights[own]) for own in choices if own.any()]
        found = mean_ranges(Ranges(values[:, None], values[:, None], is_optional[:, None]), weights)
        assert (found.low.item(), found.high.item()) == pytest.approx((min(means), max(means)))
