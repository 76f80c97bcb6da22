"""Each model's test keeps its size under any selection, and rejects what is clearly wrong.

Sizes are checked at α = 0.2, where a fault shows soonest. Each catches a true size of 0.30 more than 99 times in 100.
"""

import itertools

import numpy as np
import pytest
from scipy.stats import binom

from raysearch.models.predictions import Listed, as_listed
from raysearch.moments import sets
from raysearch.montecarlo.block import CachedBlock
from raysearch.transport.matched import MatchedBlock
from tests.helpers.sizes import (
    ANY_BRACKET,
    DESIGNS,
    FORMS,
    MOMENT_DESIGNS,
    TARGET_DESIGNS,
    TRANSPORT_DESIGNS,
    rejections,
    target_verdicts,
    verdicts,
)

# With 19 draws `both` is the larger of two statistics; with 49 it splits α.
TESTS = {
    "transport": {"statistic": "transport"},
    "moments": {"statistic": "moments"},
    "both, as one": {"statistic": "both"},
    "both, split": {"statistic": "both", "draws": 49},
}
ALL_DESIGNS = DESIGNS | TRANSPORT_DESIGNS | MOMENT_DESIGNS | FORMS | ANY_BRACKET
CELLS = [
    *((name, "transport", "worst") for name in DESIGNS | TRANSPORT_DESIGNS),
    *((name, "transport", "worst") for name in ("entry, long", "bracket, any", "consideration, repeated choices")),
    *((name, "moments", "worst_moments") for name in DESIGNS | MOMENT_DESIGNS | FORMS | ANY_BRACKET),
    *(
        (name, test, selection)
        for name in ("entry, exact", "custom")
        for test in ("both, as one", "both, split")
        for selection in ("worst", "worst_moments")
    ),
]


def most_rejections(replications):
    return binom.ppf(0.997, replications, 0.2)


def keeps_its_size(rejected):
    """Wald's sequential test of 0.2 against 0.3. A conservative design ends it within a few dozen samples."""
    odds = 1.0
    while 1 / 200 < odds < 1 / 0.003:
        odds *= 0.3 / 0.2 if next(rejected) else 0.7 / 0.8
    return odds < 1


@pytest.mark.parametrize(("size", "passes"), [(0.2, True), (0.3, False)])
def test_the_long_checks_have_teeth(size, passes):
    rejected = iter(np.random.default_rng(0).random(1_000_000) < size)
    assert np.mean([keeps_its_size(rejected) == passes for _ in range(2000)]) > 0.99


# These take the longest, most of them because their size is so near to α.
SLOWEST = ("consideration", "consideration, outside option, constants", "a rare outcome", "entry, continuous, exact")


@pytest.mark.parametrize(
    ("name", "test", "selection"),
    [pytest.param(*cell, marks=pytest.mark.exhaustive if cell[0] in SLOWEST else pytest.mark.long) for cell in CELLS],
)
def test_size(name, test, selection):
    assert keeps_its_size(verdicts(ALL_DESIGNS[name][0](), selection, **TESTS[test]))


@pytest.mark.long
@pytest.mark.parametrize(("name", "test", "selection"), [cell for cell in CELLS if cell[0] in SLOWEST])
def test_size_in_a_few_samples(name, test, selection):
    rejected = verdicts(ALL_DESIGNS[name][0](), selection, **TESTS[test])
    assert sum(next(rejected) for _ in range(50)) <= most_rejections(50)


@pytest.mark.long
@pytest.mark.parametrize(("test", "selection"), [("transport", "worst"), ("moments", "worst_moments")])
def test_the_adversaries_reach_the_nominal_size(test, selection):
    problem = DESIGNS["entry, exact"][0]()
    worst, uniform = (rejections(problem, kind, 200, **TESTS[test]) for kind in (selection, "uniform"))
    assert most_rejections(200) >= worst >= binom.ppf(0.003, 200, 0.2) > uniform


@pytest.mark.parametrize(("test", "selection"), [("transport", "worst"), ("moments", "worst_moments")])
def test_draws_that_ignore_selection_are_caught(monkeypatch, test, selection):
    def first_options(predicted):
        listed = as_listed(predicted)
        return Listed(listed.outcomes[listed.starts[:-1]], np.arange(len(listed.starts)))

    monkeypatch.setattr(sets, "as_listed", first_options)
    monkeypatch.setattr(f"{MatchedBlock.__module__}.as_listed", first_options)
    assert rejections(DESIGNS["custom"][0](), selection, 100, **TESTS[test]) > most_rejections(100)


@pytest.mark.parametrize(
    ("name", "test"),
    [
        *((name, test) for name in DESIGNS for test in TESTS),
        *((name, "transport") for name in TRANSPORT_DESIGNS),
        *((name, "moments") for name in MOMENT_DESIGNS),
        *((name, "both, split") for name in FORMS),
    ],
)
def test_power(name, test):
    build, truth = ALL_DESIGNS[name]
    assert rejections(build(), "uniform", 10, truth, **TESTS[test]) >= 9


def test_draws_that_ignore_shared_shocks_are_caught(monkeypatch):
    monkeypatch.setattr(CachedBlock, "_share_shocks", lambda *_: None)
    problem = FORMS["consideration, repeated choices"][0]()
    assert rejections(problem, "uniform", 50, statistic="moments") > most_rejections(50)


def test_the_crowded_airline_design_often_has_several_equilibria():
    problem = DESIGNS["airline"][0]()
    block = problem.blocks[1]
    shocks = np.random.default_rng(0).standard_normal((50 * len(block), block.shocks))
    listed = as_listed(problem.law.predict(problem.theta(), np.tile(block.covariates, (50, 1)), shocks, 9))
    assert (np.diff(listed.starts) > 1).mean() > 0.1


@pytest.mark.long
@pytest.mark.parametrize("name", TARGET_DESIGNS)
def test_size_of_each_parameters_own_test(name):
    problem = TARGET_DESIGNS[name]()
    for place, own in enumerate(itertools.tee(target_verdicts(problem, 0.2, 24, 2000), problem.space.dimension)):
        assert keeps_its_size(rejected[place] for rejected in own)
