"""A small part of the battery. `make bench SECTIONS=battery` runs all of it."""

import numpy as np
import pandas as pd
import pytest

from tests.battery import scoring
from tests.battery.generator import KINDS, design_of

SEED = 1


def test_the_generator_makes_other_designs_from_another_seed():
    assert len(KINDS) >= 40
    for name in KINDS:
        first, second = (design_of(name, seed).draw(40, np.random.default_rng(0)) for seed in (SEED, SEED + 1))
        assert not first.equals(second), name


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "samples"),
    [("binary, rare", 40), ("game, no rivalry", 20), ("understated, hostile", 25), ("bounds, plain", 60)],
)
def test_intervals_cover(name, samples):
    """With so few samples, this only tells 95% from what is far less."""
    covers = scoring.values_to_cover(name, SEED)
    rows = pd.DataFrame([row for number in range(samples) for row in scoring.score(name, SEED, number, covers)])
    assert rows.covered.mean() >= 0.9 and scoring.coverage(rows).min() >= 0.8
    assert not rows[["infinite", "stalled", "warned"]].any(axis=None)
    assert rows.over_likelihood.isna().all() or rows.over_likelihood.median() < 1.1


@pytest.mark.parametrize(
    ("name", "number"), [("game, hostile", 50), pytest.param("game, rare", 17, marks=pytest.mark.long)]
)
def test_a_walk_from_another_minimum_or_a_plateau_does_not_fail(name, number):
    rows = pd.DataFrame(scoring.score(name, SEED, number, scoring.values_to_cover(name, SEED)))
    assert rows.covered.all() and not rows.warned.any()
