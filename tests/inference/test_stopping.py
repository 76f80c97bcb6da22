from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom

from raysearch import InputError
from raysearch.job.settings import TestSettings
from raysearch.montecarlo.stopping import Draw, Tally, exceedances_to_accept, require_enough_draws, wealth


def run(flags, **settings):
    tally = Tally(TestSettings(draws=len(flags), **settings), 1.0)
    for flag in flags:
        tally.add(Draw(bool(flag), 2.0 * flag, False, 0))
        if tally.accepted is not None:
            return tally
    raise AssertionError("undecided after every draw")


def betting_rejects(alpha, draws, chance):
    """The exact probability, when the draw after t, of which L exceeded, exceeds with `chance(L, t)`."""
    alive, rejected = np.zeros(draws + 2), 0.0
    alive[0], counts = 1.0, np.arange(draws + 2)
    for t in range(draws):
        exceeding = alive * chance(counts, t)
        alive = alive - exceeding + np.roll(exceeding, 1)
        wealths = binom.sf(counts, t + 2, 0.9 * alpha) / (0.9 * alpha)
        rejected += alive[wealths >= 1 / alpha].sum()
        alive[(wealths >= 1 / alpha) | ((wealths < alpha) & (t > 0))] = 0
    return rejected


@pytest.mark.parametrize(
    ("alpha", "draws", "rank", "needed"),
    [
        (0.05, 1000, "valid", 50),
        (0.05, 1000, "paper", 51),
        (0.05, 999, "valid", 50),
        (0.05, 19, "valid", 1),
        (0.29, 99, "valid", 29),
        (0.07, 100, "paper", 8),
    ],
)
def test_ranks_are_exact(alpha, draws, rank, needed):
    assert exceedances_to_accept(alpha, draws, rank) == needed


def test_exact_stopping_ends_as_soon_as_the_decision_is_certain():
    assert (run([True] * 1000).draws, run([False] * 1000).draws) == (50, 951)


@pytest.mark.parametrize("rank", ["valid", "paper"])
def test_exact_stopping_decides_as_none_does(rank):
    rng = np.random.default_rng(0)
    for _ in range(500):
        flags = rng.random(rng.integers(19, 200)) < rng.uniform(0, 0.12)
        early, full = (run(flags, stopping=stopping, rank=rank) for stopping in ("exact", "none"))
        assert early.accepted == full.accepted
        assert rank == "paper" or (early.p_value > 0.05) == early.accepted == (full.p_value > 0.05)


def test_betting_rejects_at_the_published_times():
    firsts = [next(t for t in range(300) if wealth(0.05, t, count) >= 20) for count in range(6)]
    assert firsts == [50, 84, 116, 146, 175, 203]
    assert run([False] * 999, stopping="betting").draws == 50


def test_betting_has_size_below_alpha():
    assert betting_rejects(0.05, 999, lambda counts, t: (counts + 1) / (t + 2)) == pytest.approx(0.0445, abs=5e-4)
    rng = np.random.default_rng(0)
    rejected = [not run(rng.random(999) < p, stopping="betting").accepted for p in (np.arange(4000) + 0.5) / 4000]
    assert 0.04 < np.mean(rejected) <= 0.05


@pytest.mark.parametrize(("stopping", "enough"), [("exact", 19), ("betting", 50)])
def test_too_few_draws_are_refused(stopping, enough):
    require_enough_draws(TestSettings(draws=enough, stopping=stopping))
    assert not run([False] * enough, stopping=stopping).accepted
    with pytest.raises(InputError, match=f"at least {enough}"):
        require_enough_draws(TestSettings(draws=enough - 1, stopping=stopping))


def test_the_manuals_table_of_bettings_power():
    """For a θ whose p-value with infinitely many draws would be p."""
    page = (Path(__file__).parents[2] / "docs" / "method.md").read_text()
    chances = [0.01, 0.02, 0.03, 0.04, 0.05, 0.06]
    exact = [binom.cdf(49, 1000, p) for p in chances]
    betting = [betting_rejects(0.05, 1000, lambda counts, t, p=p: p) for p in chances]
    for name, row in (("exact", exact), ("betting", betting)):
        line = f"| `{name}` rejects | " + " | ".join(f"{chance:.3f}" for chance in row)
        assert line in page, line
