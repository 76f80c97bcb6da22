"""Networks, and binary games on them in plain NumPy. None of it uses the package."""

import itertools

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

TRUTH = {"constant": -0.5, "x": 0.8, "peer": 1.0}


def on_a_plane(people, rng):
    """Each is linked to its six nearest, and they to it."""
    homes = rng.random((people, 2))
    nearest = KDTree(homes).query(homes, 7)[1][:, 1:]
    named = sparse.csr_array((np.ones(nearest.size), (np.arange(people).repeat(6), nearest.ravel())), (people, people))
    return ((named + named.T) > 0) * 1.0


def within(groups):
    return sparse.csr_array(1.0 * (groups[:, None] == groups) - np.eye(len(groups)))


def shares(links, y):
    """The people are on the last axis."""
    return (links @ np.transpose(y)).T / np.maximum(links.sum(axis=1), 1)


def equilibrium(links, alone, peer, start):
    """Best responses from `start`: first only upwards, and then only downwards."""
    y = np.broadcast_to(start, alone.shape) * 1.0
    for pick in (np.maximum, np.minimum):
        while not np.array_equal(moved := pick(y, alone + peer * shares(links, y) >= 0), y):
            y = moved
    return y


def hostile(links, alone, peer, x):
    """Where there is a choice, those with a high x abstain and the others adopt, which hides its effect."""
    least, greatest = (equilibrium(links, alone, peer, start) for start in (0, 1))
    return equilibrium(links, alone, peer, np.where(shares(links, x) + x < 0, greatest, least))


def sample(links, theta, selection, rng, groups=None):
    """People with their x and their choice y."""
    x = rng.standard_normal(links.shape[0])
    alone = theta["constant"] + theta["x"] * x + rng.standard_normal(len(x))
    data = pd.DataFrame({"x": x})
    if groups is not None:
        data["group"] = groups
        alone += theta.get("sd_group", 0.0) * rng.standard_normal(groups.max() + 1)[groups]
    if selection == "hostile":
        return data.assign(y=hostile(links, alone, theta["peer"], x))
    return data.assign(y=equilibrium(links, alone, theta["peer"], selection == "greatest"))


def job_of(links=None, **model):
    return {"model": {"name": "peers", "covariates": ["x"], **({} if links is None else {"links": links}), **model}}


def all_equilibria(links, best_response, actions=2):
    """By trying every profile. `best_response` takes each person's total of its friends' actions."""
    profiles = np.array(list(itertools.product(range(actions), repeat=links.shape[0])))
    return profiles[(best_response((links @ profiles.T).T) == profiles).all(axis=1)]


def design(name, rng):
    """The links, the groups, the job and the truth of one design of the study of size."""
    if name == "one network":
        links = on_a_plane(500, rng)
        return links, None, job_of(links), TRUTH
    sizes = rng.integers(10, 31, 40)
    groups = np.arange(40).repeat(sizes)
    if name == "classrooms":
        return within(groups), groups, job_of(group="group"), TRUTH
    truth = TRUTH | {"sd_group": 0.5}
    if name == "classrooms with shocks":
        return within(groups), groups, job_of(group="group", group_shock=True), truth
    links = sparse.block_diag([on_a_plane(size, rng) for size in sizes], format="csr")
    return sparse.csr_array(links), groups, job_of(links, group="group", group_shock=True), truth


DESIGNS = ("one network", "classrooms", "classrooms with shocks", "networks with shocks")
SELECTIONS = ("least", "greatest", "hostile")
