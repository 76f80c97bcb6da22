"""The paper's test and the estimates on published data, and on simulated data of the same shape."""

import pandas as pd
import pytest

import raysearch
from tests.benchmarks import workload
from tests.helpers import real_data

TRANSPORT = ["test.statistic=transport", "test.draws=39"]
# Procedure 2 of Chen, Christensen and Tamer
PUBLISHED = {
    "OA_constant": (0.443, 0.581), "OA_size_high": (0.365, 0.539), "OA_presence_OA_high": (0.413, 0.581),
    "OA_rival": (-1.599, -1.178), "LC_constant": (-1, -0.729), "LC_size_high": (0.226, 0.431),
    "LC_presence_LC_high": (1.591, 1.868), "LC_rival": (-1.527, -1.218), "correlation": (0.874, 0.986),
}  # fmt: skip


@real_data.either("airline_1997.csv")
def test_transport_on_the_airline_panel(is_real):
    data = (
        pd.read_csv(real_data.FOLDER / "airline_1997.csv") if is_real else workload.simulated_panel([(2, 90), (5, 60)])
    )
    near, far = (
        raysearch.test(workload.job(), own, data=data, overrides=TRANSPORT) for own in ({}, {"mc_constant": 3})
    )
    assert near.accepted and not far.accepted


@real_data.either("kline_tamer.csv")
def test_transport_on_kline_and_tamers_game(is_real):
    job, data = real_data.worked_job(0), real_data.kline_tamer(is_real)
    near, far = (raysearch.test(job, own, data=data, overrides=TRANSPORT) for own in ({}, {"OA_rival": -0.5}))
    assert near.accepted and not far.accepted
    assert not is_real or near.statistic == pytest.approx(0.10104, rel=1e-4)


@real_data.either("actg359.csv")
def test_only_moments_reject_mere_noise_in_the_small_trial(is_real):
    job, data, noise = real_data.worked_job(1), real_data.actg359(is_real), real_data.TRIAL | {"sigma": 10.0}
    assert raysearch.test(job, real_data.TRIAL, data=data).accepted
    assert not raysearch.test(job, noise, data=data).accepted
    assert raysearch.test(job, noise, data=data, overrides=TRANSPORT).accepted
    flat = raysearch.test(job, {"constant": 4.0, "sigma": 0.7}, data=data, overrides=TRANSPORT)
    assert not is_real or flat.statistic == pytest.approx(0.60437, rel=1e-4)


@pytest.mark.long
@real_data.either("kline_tamer.csv")
def test_estimates_of_kline_and_tamers_game_from_default_starts(is_real):
    job, theirs = real_data.worked_job(0), pd.DataFrame(PUBLISHED, ["lower", "upper"]).T
    estimate = raysearch.estimate({"model": job["model"]}, data=real_data.kline_tamer(is_real))
    table = estimate.intervals()
    if is_real:
        assert table.estimate.between(theirs.lower, theirs.upper).all()
        table.loc["LC_constant", "lower"] = max(table.lower["LC_constant"], -1)  # as they bound it
        assert ((table.upper - table.lower) / (theirs.upper - theirs.lower)).max() < 1.2
    else:
        p_values = [estimate.p_value_of(name, own["start"]) for name, own in job["parameters"].items()]
        assert min(p_values) > 0.01  # of nine, so one below 0.05 is no surprise
        assert table.upper["OA_rival"] < -1
