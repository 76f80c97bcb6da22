import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit
from scipy.stats import norm, truncnorm

import raysearch
from raysearch import InputError
from raysearch.models.bracket.features import containment, scores
from raysearch.models.predictions import Listed, as_listed
from raysearch.montecarlo.randomness import Purpose
from raysearch.problem import Problem
from raysearch.solvers.simplex import Simplex
from raysearch.transport.totals import BoundedTotal
from tests.helpers import plain
from tests.helpers.fake_pool import run_here
from tests.helpers.forms import BRACKET_TRUTH, CUTS, bracket_data, bracket_job

BOTH = {"statistic": "both", "draws": 199}


def wald_widths(data):
    """Of 95% intervals for the slopes, from interval regression by maximum likelihood."""
    x, exact = np.column_stack([np.ones(len(data)), data.a, data.b]), (data.lower == data.upper).to_numpy()

    def loss(point):
        law = norm(x @ point[:3], np.exp(point[3]))
        chances = np.where(exact, law.pdf(data.lower), law.cdf(data.upper) - law.cdf(data.lower))
        return -np.log(chances + 1e-300).sum()

    best, steps = minimize(loss, [1.0, 0.0, 0.0, 0.0]).x, 1e-3 * np.eye(4)
    hessian = [
        [loss(best + a + b) - loss(best + a - b) - loss(best - a + b) + loss(best - a - b) for a in steps]
        for b in steps
    ]
    return 2 * 1.96 * np.sqrt(np.diag(np.linalg.inv(np.array(hessian) / 4e-6)))[1:3]


@pytest.mark.parametrize(
    ("lower", "upper"), [(-0.3, 1.2), (2.0, np.inf), (-np.inf, -3.5), (-np.inf, np.inf), (1.0, 1.0)]
)
def test_scores_are_the_truncated_normals_moments(lower, upper):
    first, second, third = (truncnorm(lower, upper).moment(k) if lower < upper else lower**k for k in (1, 2, 3))
    found = scores(*np.clip([[lower], [upper]], -1e100, 1e100)).values[0]
    assert [3, 6, 6] * np.sinh(found / [3, 6, 6]) == pytest.approx([first, second - 1, third - 3 * first], abs=1e-7)


@pytest.mark.parametrize("statistic", ["moments", "transport"])
@pytest.mark.parametrize("report", ["cuts", "top", "chosen"])
def test_any_bracket_that_holds_the_value_keeps_the_truth_and_rejects_what_is_wrong(report, statistic):
    job, data = bracket_job({"statistic": statistic}), bracket_data(200, report=report)
    assert raysearch.test(job, data=data).accepted
    assert statistic == "transport" or not raysearch.test(job, {"sigma": 6.0}, data=data).accepted
    for wrong in ({"constant": 2.5}, {"a": -0.7}, {"sigma": 0.15}):
        assert not raysearch.test(job, wrong, data=data).accepted, wrong


def test_brackets_chosen_by_the_shock_would_mislead_a_likelihood():
    data = bracket_data(3000, report="chosen")
    hidden = data.assign(upper=np.where(data.lower < data.upper, np.inf, data.upper))
    hidden["lower"] = hidden.lower.where(hidden.upper < np.inf, -np.inf)  # high earners refuse to answer
    job = bracket_job({"statistic": "moments"})
    assert raysearch.test(job, data=hidden).accepted
    assert not raysearch.test(job, data=hidden[hidden.upper < np.inf]).accepted


@pytest.mark.parametrize("open_ends", [("", ""), (".", "."), ("-Inf", "Inf"), ("-inf", "+∞"), ("NA", "NA")])
def test_every_way_to_write_an_open_end_gives_the_same_test(tmp_path, open_ends):
    data, job = bracket_data(40).round(3), bracket_job({"statistic": "both"})
    data.astype(object).replace(dict(zip((-np.inf, np.inf), open_ends, strict=True))).to_csv(tmp_path / "data.csv")
    from_file = raysearch.test(job | {"data": {"path": tmp_path / "data.csv"}})
    assert from_file.statistic == raysearch.test(job, data=data).statistic


@pytest.mark.parametrize(("key", "report"), [(None, "chosen"), ("cut_points", "cuts"), ("top_code", "top")])
def test_the_log_scale_is_the_model_of_the_logarithms(key, report):
    data, known = bracket_data(50, report=report), np.array(CUTS if key == "cut_points" else CUTS[-1])
    plain, logged = ({key: values.tolist()} if key else {} for values in (known, np.exp(known)))
    levels = data.assign(lower=np.exp(data.lower), upper=np.exp(data.upper))
    found = raysearch.test(bracket_job({"statistic": "moments"}, log=True, **logged), data=levels)
    assert found.statistic == pytest.approx(
        raysearch.test(bracket_job({"statistic": "moments"}, **plain), data=data).statistic
    )


@pytest.mark.parametrize(
    ("options", "ends", "message"),
    [
        ({}, (2.0, 1.0), "'lower' is above 'upper', in row 0"),
        ({}, (np.inf, np.inf), "'lower' is infinite"),
        ({"log": True}, (-1.0, 0.0), "no positive value, in row 0"),
        ({"cut_points": [1, 2]}, (1.0, 1.5), "none that the job's cut points or codes give, in row 0"),
        ({"cut_points": [1, 2]}, (np.nan, np.nan), "1 of 1 rows give no answer.*model.nonresponse"),
        ({"top_code": 2}, (3.0, 3.0), "none that the job's cut points or codes give"),
        ({"cut_points": [2, 1]}, (1.0, 2.0), "must increase"),
    ],
)
def test_brackets_that_cannot_be_are_refused(options, ends, message):
    with pytest.raises(InputError, match=message):
        Problem(bracket_job(**options), pd.DataFrame({"lower": [ends[0]], "upper": ends[1], "a": 0, "b": 0}))


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("options", "report", "test"),
    [
        ({"cut_points": CUTS}, "cuts", BOTH),
        # Under `both`, transport sets an end here, which stalls. That region lies within its moments' own.
        ({"top_code": CUTS[-1]}, "top", BOTH | {"statistic": "moments", "alpha": 0.04}),
    ],
)
def test_known_brackets_give_slopes_at_most_three_times_as_wide_as_the_likelihoods(tmp_path, options, report, test):
    data = bracket_data(750, report=report)
    table = run_here(bracket_job(test, **options) | {"parameters": {}}, tmp_path, data).projections()
    assert set(table.lower_status) | set(table.upper_status) == {"settled"}
    assert all(table.lower[name] < value < table.upper[name] for name, value in BRACKET_TRUTH.items())
    ratios = (table.upper - table.lower)[["a", "b"]] / wald_widths(data)
    print(ratios)
    assert (ratios <= 3).all()


def test_an_open_bracket_on_intervals_covariate_is_closed_by_a_stated_limit():
    data = pd.DataFrame({"y": [1.2, 2.5, 3.1], "lower": [0, 10, 20], "upper": ["10", "20", "Inf"]})
    job = {"model": {"name": "interval"}}
    for open_end in ("Inf", ".", ""):
        with pytest.raises(InputError, match=r"a bracket is open, in row 2.*Set model.greatest") as refusal:
            Problem(job, data.replace("Inf", open_end))
        assert "remove" not in str(refusal.value).lower()
    closed = Problem(job, data, ["model.greatest=50"]).blocks[0].covariates
    assert closed.tolist() == [[0, 10], [10, 20], [20, 50]]
    with pytest.raises(InputError, match=r'model.name = "bracket"'):
        Problem({"model": {"name": "interval", "outcome": ["lower", "upper"]}}, data)


def test_tied_brackets_are_merged_and_give_the_plain_matchings_values():
    data = bracket_data(400, report="cuts").assign(a=np.arange(400) % 2, b=np.arange(400) % 3)
    problem = Problem(bracket_job({"statistic": "transport"}, cut_points=CUTS), data)
    (block,), (cached,) = problem.tester.transport_at(problem.theta()).blocks, problem.tester.blocks
    shocks = cached.shocks(Purpose.DRAW, range(1))
    drawn = as_listed(problem.law.predict(problem.theta(), cached.x, shocks, 1))
    observed = Listed(cached.block.outcomes, np.arange(401))
    for samples, sets in ((block.observed(observed.outcomes), observed), (block.draws(range(1)), drawn)):
        rows, _, columns = block.sides(sets)
        assert isinstance(samples.open(0).solver, Simplex)
        value = plain.assignment(plain.dense_costs(rows, columns))
        assert value > 0 and BoundedTotal([samples], 0).tighten().upper == pytest.approx(value, rel=1e-10)


def test_containment_is_that_of_its_formulas():
    ends = np.sort(np.random.default_rng(0).choice([-1e100, -9.0, -1.0, 0.2, 1.0, 6.0, 300.0], (60, 2)), axis=1)
    (lower, upper), steps = np.where(ends == 300, [300, 1e100], ends).T, np.array([-1.5, -0.75, 0, 0.75, 1.5])
    above, below = expit(4 * (lower[:, None] - steps)), expit(4 * (steps - upper[:, None]))
    tamed = [np.where(abs(end) > 4, np.sign(end) * 4 * (1 + np.log(abs(end) / 4)), end) for end in (lower, -upper)]
    within = [above[:, low] * below[:, high] for low in (0, 1) for high in (3, 4)]
    expected = np.column_stack([above, below, *within, *np.logaddexp(0, 2 * np.array(tamed))])
    assert containment(lower, upper).values == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("sigma", [0.01, 1.0, 100.0])
@pytest.mark.parametrize("name", ["bracket", "interval"])
def test_the_built_in_features_of_intervals_have_their_extremes_at_corners(name, sigma):
    data = bracket_data(60, report="chosen").clip(-9, 9)
    problem = Problem({"model": {"name": name} | ({"outcome": "a"} if name == "interval" else {})}, data)
    for shift in (-3.0, 0.5):
        theta = problem.theta({"sigma": sigma, "constant": shift} | ({"slope": shift} if name == "interval" else {}))
        (block,) = problem.tester.moment_design.featured(theta)
        assert block.predicts_intervals
        block.require_extremes_at_corners()
