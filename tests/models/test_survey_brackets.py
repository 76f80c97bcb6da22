"""Brackets whose limits differ by row, that are given as labels, or that people decline to give."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import ndtr

import raysearch
from raysearch import InputError
from raysearch.job.ranges import UnclearError, parse_range
from raysearch.models.bracket.features import scores
from raysearch.models.predictions import as_listed
from raysearch.models.shock_laws import SYMMETRIC_LAWS
from raysearch.problem import Problem
from tests.helpers import forms, likelihoods
from tests.helpers.forms import BRACKET_TRUTH, CUTS

INF, MOMENTS = np.inf, {"statistic": "moments"}


@pytest.mark.parametrize(
    ("label", "ends"),
    [
        ("$10,000 to 14,999", (10_000, 14_999)),
        ("$10,000-$14,999", (10_000, 14_999)),
        ("10000–19999", (10_000, 19_999)),
        ("10 000 – 19 999 €", (10_000, 19_999)),
        ("Under 5000", (-INF, 5000)),
        ("LT $1000", (-INF, 1000)),
        ("£500 or less per week", (-INF, 500)),
        ("$25,000 to less than $35,000", (25_000, 35_000)),
        ("At least $5,000 but less than $7,500", (5000, 7500)),
        ("Between 1.5 and 2.5", (1.5, 2.5)),
        ("$150,000 and over", (150_000, INF)),
        ("65+", (65, INF)),
        ("> 1.2 million", (1_200_000, INF)),
        ("$50k-75k", (50_000, 75_000)),
        ("500-1k", (500, 1000)),
        ("-2 to -1", (-2, -1)),
        ("(1e+04,2e+04]", (10_000, 20_000)),
        ("(-inf, 1.125]", (-INF, 1.125)),
        ("exactly 0", (0, 0)),
        *((refusal, (-INF, INF)) for refusal in ("", "NA", "Refused", "Don't know", "Prefer not to say")),
    ],
)
def test_a_label_is_read_as_people_mean_it(label, ends):
    assert parse_range(label, None) == ends


@pytest.mark.parametrize(
    "label",
    ["3", "10-20k", "1.000 - 2.000", "20 to 10", "Rich", "None", "about 500", "1 to 2 to 3", "Refused, over 20k"],
)
def test_a_label_that_could_mean_several_things_is_not_guessed(label):
    with pytest.raises(UnclearError):
        parse_range(label, None)


def labelled(*labels, **options):
    job = {"model": {"name": "bracket", "label": "band"} | options}
    return Problem(job, pd.DataFrame({"band": labels}))


def test_each_reading_is_printed_and_gaps_between_labels_are_closed(caplog):
    problem = labelled("25 to 29", "20 to 24", "under 20", "30+", "Refused", "20 to 24")
    ends = np.clip(np.unique(problem.blocks[0].outcomes, axis=0), -99, 99)
    assert ends.tolist() == [[-99, 20], [-99, 99], [20, 25], [25, 30], [30, 99]]
    for said in ("'20 to 24': 20 to 25, in 2 rows", "'Refused': no answer", "[20, 25, 30]", "1 of 6 rows give no"):
        assert said in caplog.text


def test_other_labels_settle_a_decimal_mark():
    assert labelled("1.000 - 2.000", "2.000 - 1.000.000").blocks[0].outcomes.min() == 1000
    assert labelled("1.000 - 2.000", "2.000 - 2.5").blocks[0].outcomes.min() == 1


def test_a_stata_file_is_read_by_its_labels_and_not_its_codes(tmp_path):
    labels = {"band": {1: "Under $5,000", 2: "$5,000 to 9,999", 3: "$10,000 or more", 9: "Refused"}}
    pd.DataFrame({"band": [1, 2, 3, 9, np.nan]}).to_stata(tmp_path / "data.dta", value_labels=labels)
    model = {"name": "bracket", "label": "band", "cut_points": [5000, 10_000], "nonresponse": True, "log": True}
    problem = Problem({"model": model, "data": {"path": tmp_path / "data.dta"}})
    assert problem.blocks[0].outcomes.ravel().tolist() == [-1, -1, 0, 1, 2]


@pytest.mark.parametrize("cuts", [[10_000, 20_000], [9999, 19_999], [9999.5, 19_999.5]])
@pytest.mark.parametrize("log", [False, True])
def test_ends_may_stop_one_step_short_of_a_cut_point(cuts, log):
    job = {"model": {"name": "bracket", "cut_points": cuts, "log": log}}
    data = pd.DataFrame({"lower": [0, 10_000, 20_000], "upper": [9999, 19_999, INF]})
    assert Problem(job, data).blocks[0].outcomes.ravel().tolist() == [0, 1, 2]
    with pytest.raises(InputError, match="none that the job's cut points"):
        Problem(job, data.replace(19_999, 15_000))


@pytest.mark.parametrize("law", ["normal", "logistic"])
def test_own_cut_points_give_each_row_the_brackets_and_chances_of_its_own(law):
    theta = {"constant": 0.5, "x": 0.3, "sigma": 1.5}
    problem = Problem(forms.job_of(forms.DOUBLE_BOUNDED | {"shock_law": law}, theta), forms.double_bounded(50))
    x, shocks = problem.blocks[0].covariates, np.random.default_rng(0).standard_normal((50, 1))
    sets = as_listed(problem.law.predict(theta, x, shocks, 1))
    chances = problem.law.probabilities(theta, x)[1]
    for row, (covariate, *bids) in enumerate(x):
        value = (stats.norm if law == "normal" else stats.logistic)(0.5 + 0.3 * covariate, 1.5)
        assert sets.outcomes[row] == sum(value.ppf(ndtr(shocks[row, 0])) > bid for bid in bids)
        assert chances[row] == pytest.approx(np.diff(value.cdf([-INF, *bids, INF])))


@pytest.mark.parametrize(("lower", "upper"), [(-0.3, 1.2), (2.0, 7.0), (-6.0, -3.5), (1.0, 1.0)])
def test_logistic_scores_are_the_slopes_of_the_likelihood(lower, upper):
    def likelihood(mean, scale):
        law = stats.logistic(mean, scale)
        return np.log(law.cdf(upper) - law.cdf(lower)) if lower < upper else law.logpdf(lower)

    slopes = [(likelihood(a, 1 + b) - likelihood(-a, 1 - b)) / 2e-5 for a, b in 1e-5 * np.eye(2)]
    found = scores(np.array([lower]), np.array([upper]), SYMMETRIC_LAWS["logistic"]).values[0, :2]
    assert [3, 6] * np.sinh(found / [3, 6]) == pytest.approx(slopes, abs=1e-6)


@pytest.mark.parametrize("log", [False, True])
def test_a_divisor_is_the_same_as_dividing_the_ends_and_the_cut_points(log):
    cuts, people = np.exp(CUTS), np.arange(80) % 3 + 1.0
    job = forms.bracket_job(MOMENTS, cut_points=cuts.tolist(), divide_by="people", log=log)
    data = raysearch.simulate(job, data=forms.bracket_data(80).assign(people=people))
    own = {f"cut_{place}": cut / people for place, cut in enumerate(cuts)}
    divided = data.assign(lower=data.lower / people, upper=data.upper / people, **own)
    expected = raysearch.test(forms.bracket_job(MOMENTS, cut_points=list(own), log=log), data=divided)
    assert raysearch.test(job, data=data).statistic == pytest.approx(expected.statistic)
    assert set(data.lower.dropna()) == set(cuts)


def test_own_top_codes_censor_each_row_at_its_own():
    job = forms.bracket_job({"statistic": "both"}, lower="time", upper="time", top_code="end", log=True)
    data = forms.follow_up(300)
    (block,) = (problem := Problem(job, data)).blocks
    is_open = problem.model.invert(problem.theta(), block.covariates, block.outcomes).upper > 1e50
    assert is_open.sum() == (data.time == data.end).sum() > 50
    assert raysearch.test(job, data=data).accepted and not raysearch.test(job, {"sigma": 1.3}, data=data).accepted
    simulated = raysearch.simulate(job, data=data)
    assert (simulated.time <= data.end).all() and (simulated.time == data.end).sum() > 50


def test_double_bounded_estimates_are_about_the_likelihoods():
    data = forms.double_bounded(1000)
    model = likelihoods.Brackets(data[["lower", "upper"]].to_numpy(), sm.add_constant(data.x), extra_params_names=["s"])
    fitted = model.fit([0.5, 0.3, 1.5], method="bfgs", disp=False)
    table = raysearch.estimate({"model": forms.DOUBLE_BOUNDED}, data=data, progress=False).intervals()
    ratios = (table.upper - table.lower) / (2 * 1.96 * fitted.bse)
    print(ratios)
    assert (abs(ratios - 1) < 0.15).all() and (abs(table.estimate - fitted.params) < fitted.bse / 2).all()


def test_a_limit_that_depends_on_the_answer_is_refused_and_never_dropped():
    data = forms.double_bounded(50)
    says_yes = data.lower >= data.bid
    asked = data.assign(second=data.bid_up.where(says_yes, data.bid_down), bid_up=data.bid_up.where(says_yes))
    for cuts in (["bid", "second"], forms.BIDS):
        with pytest.raises(InputError, match="whatever its answer was"):
            Problem({"model": forms.DOUBLE_BOUNDED | {"cut_points": cuts}, "data": {"drop_incomplete": True}}, asked)
    with pytest.raises(InputError, match="uses the outcome 'upper' as a covariate"):
        Problem({"model": forms.DOUBLE_BOUNDED | {"cut_points": ["upper"]}}, data)


def test_anyone_may_decline_and_nobody_can_give_another_bracket():
    problem = Problem(forms.bracket_job(cut_points=CUTS, nonresponse=True), forms.bracket_data(40))
    x, shocks = problem.blocks[0].covariates, np.random.default_rng(0).standard_normal((40, 1))
    sets = as_listed(problem.law.predict(BRACKET_TRUTH, x, shocks, 1))
    numbers = np.digitize(1 + x @ [0.5, -0.3] + 0.8 * shocks[:, 0], CUTS)
    assert sets.outcomes.reshape(40, 2).tolist() == [[number, -1] for number in numbers]


@pytest.mark.long
def test_the_rich_declining_misleads_those_who_drop_them_and_not_this_model():
    data, model = forms.declining(forms.bracket_data(3000), 0.4), forms.bracket_job(cut_points=CUTS)["model"]
    kept = raysearch.estimate({"model": model | {"nonresponse": True}}, data=data, progress=False).intervals()
    dropped = raysearch.estimate({"model": model}, data=data.dropna(), progress=False).intervals()
    truth = pd.Series(BRACKET_TRUTH)
    assert ((kept.lower < truth) & (truth < kept.upper)).all() and dropped.upper["constant"] < 1
    assert kept.lower["a"] > 0.2 and kept.upper["b"] < -0.05


@pytest.mark.parametrize("statistic", ["moments", "transport", "both"])
def test_simulated_labels_with_refusals_are_read_back(statistic):
    job = forms.bracket_job({"statistic": statistic}, label="band", cut_points=CUTS, nonresponse=True)

    def the_top_declines(x, sets):
        numbers = sets.outcomes[sets.starts[:-1], 0]
        return np.where((numbers == 4) & (x[:, 0] > 1), -1, numbers)

    data = raysearch.simulate(job, data=forms.bracket_data(150)[["a", "b"]], selection=the_top_declines)
    assert {"no answer", "[0.0, 0.5]", "[1.5, inf]"} <= set(data.band)
    right, wrong = (raysearch.test(job, theta, data=data) for theta in ({}, {"constant": 3}))
    assert not wrong.accepted and wrong.statistic > 3 * right.statistic
