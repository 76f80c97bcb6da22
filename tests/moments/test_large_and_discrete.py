"""Counted draws, merged rows and sharp features, each beside the plain way."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp, multinomial

import raysearch
from raysearch import InputError
from raysearch.moments.unions import core_unions
from raysearch.montecarlo.counts import count_by_binomials
from raysearch.montecarlo.stopping import Level
from raysearch.problem import Problem, limits
from tests.helpers import forms, plain
from tests.helpers.fake_pool import run_here
from tests.helpers.jobs import example_problem
from tests.helpers.own_models import binary_instrument_data, line_data, own_job

MOMENTS = {"statistic": "moments", "draws": 999}


def values_of(moments, count=999):
    return [draw.upper for draw in moments.draws(Level(0.0), range(count))]


def test_binomial_counts_are_multinomial():
    chances, sizes = np.array([0.2, 0.5, 0.3, 1.0, 0.9, 0.1]), np.array([3.0, 7.0, 1000.0])
    counts = count_by_binomials(np.random.default_rng(0).random((20_000, 3, 3)), sizes, np.array([0, 3, 4, 6]), chances)
    rows, frequencies = np.unique(counts[:, :3], axis=0, return_counts=True)
    assert frequencies / len(counts) == pytest.approx(multinomial.pmf(rows, 3, chances[:3]), abs=0.008)
    assert (counts[:, 3] == 7).all() and (counts[:, 4:].sum(axis=1) == 1000).all()
    assert (counts[:, 5].mean(), counts[:, 5].var()) == pytest.approx((100, 90), rel=0.03)


@pytest.mark.parametrize(("example", "size"), [("stores", 40), ("entry", 200), ("bracket", 60)])
def test_a_counted_draw_is_that_of_its_observations_sets(example, size):
    problem = example_problem(
        example, size, at={"A_rival": -2.0, "B_rival": -2.0} if example == "entry" else None, test=MOMENTS
    )
    moments, cached = problem.tester.moments_at(problem.theta()), problem.tester.blocks[0]
    sets, chances = problem.law.probabilities(problem.theta(), cached.x)
    for uniforms, value in zip(cached.sorted_uniforms(range(3)), values_of(moments, 3), strict=True):
        kinds = (uniforms[:, None] >= chances.cumsum(axis=1)).sum(axis=1)
        assert value == pytest.approx(plain.moment_distance(moments, [[sets.support[sets.allowed[k]] for k in kinds]]))


@pytest.mark.long
def test_counts_of_large_cells_have_the_law_of_simulated_observations():
    job = own_job("BinaryInstrument", MOMENTS | {"reference": "sobol"})
    problem = Problem(job, binary_instrument_data(10_000))
    moments = problem.tester.moments_at(problem.theta())
    assert moments.design.by_binomials
    assert ks_2samp(values_of(moments), values_of(moments.on_shared_samples())).pvalue > 0.01


def test_merged_rows_give_the_statistic_of_all_rows():
    problem = example_problem("entry", 300, test=MOMENTS)
    moments, block = problem.tester.moments_at(problem.theta()), problem.blocks[0]
    assert moments.statistic == pytest.approx(plain.moment_distance(moments, [block.outcomes[:, None]]))


@pytest.mark.parametrize("seed", range(5))
def test_the_core_unions_imply_all_of_artsteins_inequalities(seed):
    rng, outcomes = np.random.default_rng(seed), 6
    sets = [frozenset(rng.choice(outcomes, rng.integers(1, 4), replace=False).tolist()) for _ in range(6)]
    chances = rng.dirichlet(np.ones(len(sets)))
    subsets = [frozenset(own) for size in range(outcomes) for own in itertools.combinations(range(outcomes), size)]

    def holds(law, unions):
        """Each indicator's mean lies between the chances that the set is within it, and that the set meets it."""
        return all(
            chances @ [own <= union for own in sets] - 1e-12
            <= law[list(union)].sum()
            <= chances @ [bool(own & union) for own in sets] + 1e-12
            for union in unions
        )

    kept, verdicts = [frozenset([one]) for one in range(outcomes)] + core_unions(sets, outcomes), set()
    for _ in range(200):
        law = np.bincount([rng.choice(list(own)) for own in sets], chances, outcomes)
        law += max(rng.uniform(-0.2, 0.4), 0) * (rng.dirichlet(np.ones(outcomes)) - law)
        verdicts.add(holds(law, subsets))
        assert holds(law, kept) == holds(law, subsets)
    assert verdicts == {True, False}


def sharp_set(data):
    """Chesher's bounds, on a grid. With p0 ≤ p1, y = 0 and x = 0 mean u ≤ p0, and so on."""
    shares = pd.crosstab(data.z, [data.y, data.x], normalize="index")
    grid, inside = np.linspace(0, 1, 1001), []
    for low, high in ((0, 1), (1, 0)):
        lower, upper = np.meshgrid(grid, grid, indexing="ij")
        zeros = shares[0, low] + shares[0, high]
        fits = (shares[0, low].max() <= lower) & (lower <= zeros.min())
        fits &= (zeros.max() <= upper) & (upper <= (1 - shares[1, high]).min()) & (lower <= upper)
        inside.append(np.column_stack([lower[fits], upper[fits]])[:, [low, high]])
    return np.vstack(inside)


@pytest.mark.exhaustive
def test_a_large_sample_recovers_the_sharp_set_of_the_binary_instrument_model(tmp_path):
    data = binary_instrument_data(300_000)
    sharp, job = sharp_set(data), own_job("BinaryInstrument", MOMENTS | {"draws": 199}, {"restarts": 0})
    found = run_here(job, tmp_path, data).projections()
    errors = 5 * 0.5 / np.sqrt(100_000)  # with the grid's step
    assert (sharp.min(axis=0) - found.lower).between(-0.002, errors).all()
    assert (found.upper - sharp.max(axis=0)).between(-0.002, errors).all()


def test_limits_fit_the_statistic_and_their_advice_works(monkeypatch):
    for name, limit in (("MOST_BLOCK_SIZE", 100), ("MOST_DISTINCT", 200), ("MOST_OBSERVATIONS", 400)):
        monkeypatch.setattr(limits, name, limit)
    job, data = forms.bracket_job(cut_points=forms.CUTS), forms.bracket_data(401)
    for rows, message in ((401, "Take a random sample"), (300, "round the covariates"), (150, "statistic = 'moments'")):
        with pytest.raises(InputError, match=message):
            raysearch.test(job, data=data.head(rows))
    rounded = data.head(300).round({"a": 0, "b": 0})
    assert raysearch.test(job, data=rounded, overrides=["test.statistic=moments"]).observations == 300
    assert raysearch.estimate(job, data=rounded).observations == 300
    with pytest.raises(InputError, match="300 observations to compute moments for"):
        raysearch.estimate(own_job("Line"), data=line_data(300).round(0))
