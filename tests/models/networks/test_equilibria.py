"""The equilibria of small networks, against trying every profile."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.special import logsumexp, ndtr

import raysearch
from raysearch.models.networks import clumps, sums
from raysearch.models.networks.surprise import log_of_probits, log_of_reference
from raysearch.models.view import Law, assuming
from raysearch.models.view.network import NetworkLaw
from raysearch.montecarlo.randomness import Purpose
from raysearch.montecarlo.stopping import Level
from raysearch.problem import Problem
from tests.helpers import networks

DRAWS = 20


class Effort(raysearch.NetworkModel):
    outcomes, covariates, actions, peer_effect = ("y",), ("x",), 3, "number"
    parameters = dict.fromkeys(("constant", "x", "peer"), raysearch.Parameter())

    def best_response(self, theta, x, u, peers):
        return np.digitize(theta["constant"] + theta["x"] * x[:, 0] + theta["peer"] * peers + u[:, 0], [0, 1])


def small_game(form, sign, seed):
    """Its problem, θ and links, and a function from one sample's shocks to its equilibria."""
    rng = np.random.default_rng(seed)
    people = 6 if "ordered" in form else 9
    data = pd.DataFrame({"x": rng.standard_normal(people), "y": 0, "group": np.arange(people) // 5})
    named = 1.0 * (rng.random((people, people)) < 0.25) * (1 - np.eye(people))
    named[0, 1] = 1.0
    options = {"group": "group"}
    links = networks.within(data.group.to_numpy())
    if "groups" not in form:
        links = sparse.csr_array(named if "directed" in form else np.maximum(named, named.T))
        options |= {"links": sparse.csr_array(named), "directed": "directed" in form}
    effect = sign * rng.uniform(0.5, 5)
    theta = {"constant": -effect / 2, "x": 0.5, "peer": effect}
    if "ordered" in form:
        theta["peer"] /= 4
        job = {"model": Effort(**options)}
    else:
        theta |= {"sd_group": 0.7} if "shock" in form else {}
        job = networks.job_of(peer_sign="any", group_shock="shock" in form, **options)
    problem = Problem(job | {"test": {"draws": DRAWS}}, data)
    (block,) = problem.blocks
    links = links[block.rows][:, block.rows]

    def equilibria(shocks):
        alone = theta["constant"] + theta["x"] * block.covariates[:, 0] + shocks[:, 0]
        if "ordered" in form:
            return networks.all_equilibria(links, lambda total: np.digitize(alone + theta["peer"] * total, [0, 1]), 3)
        alone += theta.get("sd_group", 0) * shocks[np.arange(people) // 5 * 5, -1]
        return networks.all_equilibria(links, lambda total: alone + effect * total / np.maximum(links.sum(1), 1) >= 0)

    return problem, theta, equilibria


FORMS = ["mutual", "directed", "groups", "mutual, shock", "ordered", "ordered, directed", "ordered, groups"]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("form", FORMS)
def test_every_draw_is_at_least_the_supremum_over_all_equilibria(form, sign):
    several = exact = 0
    for seed in range(8):
        problem, theta, equilibria = small_game(form, sign, seed)
        moments = problem.tester.moments_at(theta)
        law = moments.design.network
        values = law.table(theta).values
        shocks = problem.tester.blocks[0].shocks(Purpose.DRAW, range(DRAWS)).reshape(DRAWS, len(law.network), -1)
        for draw, own in zip(moments.draws(Level(0.0), range(DRAWS)), shocks, strict=True):
            found = equilibria(own)
            assert bool(draw.no_equilibrium) == (not len(found))
            if len(found) < 2:
                assert all(draw.upper >= moments.distance_of([y]) - 1e-9 for y in found)
                continue
            several += 1
            assert draw.upper >= max(moments.distance_of([y]) for y in found) - 1e-9

            # The sums' ranges hold every equilibrium's, and nothing more unless somebody is loose.
            parts = law.parts(theta, own[None])
            low, _, high = (sums.sure_sums(values, parts) + sums.open_sums(values, parts))[:, 0]
            plain = np.array([moments.sums_of([y])[0].sure[0] for y in found])
            assert (low <= plain + 1e-9).all() and (plain <= high + 1e-9).all()
            if not len(parts.loose.owners):
                exact += 1
                assert [*low, *high] == pytest.approx([*plain.min(axis=0), *plain.max(axis=0)])
    assert several > 5 and (exact > 2 or "shock" in form)  # the spread of an open group is always loose


def pairs_and_a_circle(theta, circle):
    """Two who heed each other, and an odd `circle` of people who each heed the next."""
    links = pd.DataFrame([(0, 1), (1, 0), *((2 + k, 2 + (k + 1) % circle) for k in range(circle))])
    data = pd.DataFrame({"id": range(2 + circle), "x": [5.0] + [0.0] * (1 + circle), "y": 0})
    law = Problem(networks.job_of(links, directed=True, peer_sign="negative"), data).tester.moment_design.network
    return law.parts(theta, np.zeros((1, len(data), 1)))


@pytest.mark.parametrize("circle", [3, 101])
def test_a_clump_without_an_equilibrium_may_do_anything_and_leaves_the_rest_decided(circle):
    parts = pairs_and_a_circle({"constant": 1.0, "x": 1.0, "peer": -2.0}, circle)
    assert (parts.sure != clumps.OPEN).sum() == 2
    assert np.diff(parts.loose.starts).tolist() == [4] * circle  # each action, beside each of its friend's


def test_people_in_a_clump_that_is_too_large_to_list_still_respond_best():
    rng = np.random.default_rng(0)
    links = networks.on_a_plane(300, rng)
    theta = {"constant": -2.0, "x": 0.8, "peer": 4.0}
    data = pd.DataFrame({"x": rng.standard_normal(300), "y": 0})
    moments = Problem(networks.job_of(links), data).tester.moments_at(theta)
    law = moments.design.network
    shocks = rng.standard_normal((1, 300, 1))
    parts = law.parts(theta, shocks)
    allowed = {*parts.sure[0], *parts.loose.places, *parts.equilibria.places}
    assert len(parts.loose.owners) > 200 and len(parts.loose.places) < 0.51 * law.places.starts[-1]
    alone = theta["constant"] + theta["x"] * data.x.to_numpy() + shocks[0, :, 0]
    for share in np.linspace(0, 1, 20):
        y = networks.equilibrium(links, alone, theta["peer"], rng.random(300) < share)
        assert set(law.parts_of_outcomes(y).sure[0]) <= allowed


def test_a_large_group_has_its_equilibria_at_thresholds():
    rng = np.random.default_rng(0)
    theta = {"constant": -1.6, "x": 0.0, "peer": 3.2}
    law = Problem(networks.job_of(group="group"), pd.DataFrame({"x": [0.0] * 200, "y": 0, "group": 1}))
    law = law.tester.moment_design.network
    for shocks in rng.standard_normal((5, 1, 200, 1)):
        ranked = np.sort(shocks.ravel())[::-1] + theta["constant"]
        candidates = 1 * (np.arange(201)[:, None] > np.arange(200))
        others = (candidates.sum(axis=1, keepdims=True) - candidates) / 199
        expected = np.flatnonzero((candidates == (ranked + theta["peer"] * others >= 0)).all(axis=1))
        listed = law.parts(theta, shocks).equilibria
        assert len(expected) > 1
        assert np.add.reduceat(listed.places % 2, listed.starts[:-1]).tolist() == expected.tolist()


@pytest.mark.parametrize("selection", ["uniform", "first", "last"])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("form", ["mutual", "directed", "ordered, groups"])
def test_a_rule_picks_an_equilibrium(form, sign, selection):
    for seed in range(4):
        problem, theta, equilibria = small_game(form, sign, seed)
        law = NetworkLaw(Law(assuming(problem.model, selection)), problem.blocks[0])
        shocks = np.random.default_rng(seed).standard_normal((10, len(law.network), 2))
        bounds = law.solve(theta, shocks).bounds
        assert np.array_equal(bounds.low, bounds.high)
        for y, found in zip(bounds.low, map(equilibria, shocks[:, :, :1]), strict=True):
            assert not len(found) or y.tolist() in found.tolist()
            if sign > 0 and selection != "uniform":
                assert y.tolist() == (found.min(axis=0) if selection == "first" else found.max(axis=0)).tolist()


def test_the_reference_of_the_surprise_adds_up_to_at_most_1():
    rng = np.random.default_rng(0)
    network = raysearch.Network(np.arange(9) // 5, networks.on_a_plane(9, rng).astype(int))
    x = [rng.standard_normal(9)]
    profiles = np.arange(2**9)[:, None] >> np.arange(9) & 1
    assert -35 < logsumexp([log_of_reference(y, network, x, 0) for y in 1.0 * profiles]) <= 0


@pytest.mark.parametrize("deviation", [0.0, 0.5, 3.0])
def test_the_chance_of_being_an_equilibrium_is_bounded_above_and_closely(deviation):
    rng = np.random.default_rng(0)
    payoffs = rng.standard_normal(60)
    y = 1.0 * (payoffs + 1 + rng.standard_normal(60) > 0)
    z = np.linspace(-8, 8, 4001)[:, None]
    chances = ndtr((2 * y - 1) * (payoffs + deviation * z)).reshape(len(z), 2, 30).prod(axis=2)
    exact = np.log(np.trapezoid(chances * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), z[:, 0], axis=0)).sum()
    excess = log_of_probits(y, payoffs, np.arange(60) // 30, deviation) - exact
    assert -1e-9 < excess < 1e-9 + np.log1p(30 * deviation**2)
