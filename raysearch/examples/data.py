"""Data simulated from each example's model at its `[truth]`, under uniform selection."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from raysearch.job.reading import read_job
from raysearch.models import calls
from raysearch.models.loading import load_model
from raysearch.problem.parameters import parameter_space
from raysearch.study.selection import uniform_selection
from raysearch.support.arrays import Floats

Outcomes = Callable[[Floats, int, int], Floats]  # from covariates, and the numbers of shocks and outcomes


def _airline(size: int, rng: np.random.Generator, outcomes: Outcomes) -> pd.DataFrame:
    frames = []
    for number, firms in enumerate((["AA", "DL"], ["AA", "DL", "WN"])):
        markets, count = size // 2, len(firms)
        people = rng.integers(5, 20, (markets, 1)) * 1e5
        presence, hub = rng.standard_normal((markets, count)).round(2), rng.integers(0, 2, (markets, count))
        x = np.hstack([people, np.stack([presence, hub], axis=2).reshape(markets, -1)])
        entered, shares, prices = np.split(outcomes(x, 3 * count + 1, 3 * count), 3, axis=1)
        columns = {
            "market": np.repeat(number * markets + np.arange(1, markets + 1), count),
            "firm": np.tile(firms, markets),
            "entered": entered.astype(int),
            "price": np.where(entered, 100 * prices, np.nan),
            "passengers": np.where(entered, people * shares, np.nan),
            "size": np.repeat(people, count).astype(int),
            "presence": presence,
            "hub": hub,
        }
        frames.append(pd.DataFrame({name: np.ravel(values) for name, values in columns.items()}))
    return pd.concat(frames, ignore_index=True)


def _entry(size: int, rng: np.random.Generator, outcomes: Outcomes) -> pd.DataFrame:
    x = rng.integers(0, 2, (size, 2)).astype(np.float64)
    return pd.DataFrame(np.hstack([outcomes(x, 2, 2), x]).astype(int), columns=["A", "B", "hub_A", "hub_B"])


def _stores(size: int, rng: np.random.Generator, outcomes: Outcomes) -> pd.DataFrame:
    x = pd.DataFrame(rng.standard_normal((size, 3)).round(3), columns=["size", "distance_A", "distance_B"])
    return pd.DataFrame(outcomes(x.to_numpy(), 2, 2).astype(int), columns=["A", "B"]).join(x)


def _carriers(size: int, rng: np.random.Generator, outcomes: Outcomes) -> pd.DataFrame:
    carriers = ["AA", "DL", "UA", "WN"]
    people, presence = (
        np.repeat(rng.standard_normal((size, 1)), 4, axis=1).round(2),
        rng.standard_normal((size, 4)).round(2),
    )
    is_potential = np.column_stack([np.ones((size, 3), dtype=bool), rng.random(size) < 0.5])  # WN only in some markets
    x = np.hstack([np.stack([people, presence], axis=2).reshape(size, -1), is_potential])
    columns = {
        "market": np.repeat(np.arange(1, size + 1), 4),
        "carrier": np.tile(carriers, size),
        "entered": outcomes(x, 4, 4).astype(int),
        "size": people,
        "presence": presence,
    }
    return pd.DataFrame({name: np.ravel(values)[is_potential.ravel()] for name, values in columns.items()})


def _bracket(size: int, rng: np.random.Generator, outcomes: Outcomes) -> pd.DataFrame:
    schooling, is_south = rng.integers(8, 19, size), rng.random(size) < 0.4
    numbers = outcomes(np.column_stack([schooling, is_south]).astype(np.float64), 1, 1)[:, 0].astype(int)
    edges = np.array([0, 15_000, 25_000, 40_000, 60_000, np.nan])
    columns = {"income_from": edges[numbers], "income_to": edges[numbers + 1], "schooling": schooling}
    return pd.DataFrame(columns | {"region": np.where(is_south, "South", "North")})


def _interval(size: int, rng: np.random.Generator, outcomes: Outcomes) -> pd.DataFrame:
    lower = np.floor(3 * rng.standard_normal(size)) / 2
    x = np.column_stack([lower, lower + 0.5, rng.integers(0, 2, size)])
    return pd.DataFrame(np.hstack([outcomes(x, 1, 1), x]), columns=["y", "lower", "upper", "treated"])


def _consideration(size: int, rng: np.random.Generator, outcomes: Outcomes) -> pd.DataFrame:
    # Every individual faces one of four menus of four plans; more cover costs more.
    cover = np.arange(4.0)
    premiums = np.cumsum([[0, 0.2, 0.6, 1.0], [0, 0.5, 1.0, 1.5], [0, 1.0, 1.5, 2.0], [0, 1.4, 2.0, 2.6]], axis=1)
    premium = premiums[rng.integers(0, 4, size)]
    x = np.stack([premium, np.tile(cover, (size, 1))], axis=2).reshape(size, -1)
    return pd.DataFrame(
        {
            "household": np.repeat(np.arange(1, size + 1), 4),
            "plan": np.tile(["A", "B", "C", "D"], size),
            "chosen": outcomes(x, 1, 4).ravel().astype(int),
            "premium": premium.ravel(),
            "cover": np.tile(cover, size),
        }
    )


def _custom(size: int, rng: np.random.Generator, outcomes: Outcomes) -> pd.DataFrame:
    x = rng.integers(0, 5, (size, 1)).astype(np.float64)
    return pd.DataFrame(np.hstack([outcomes(x, 1, 1), x]), columns=["bid", "quality"])


SIMULATORS = {
    "stores": (_stores, 500),
    "airline": (_airline, 600),
    "entry": (_entry, 2000),
    "carriers": (_carriers, 800),
    "interval": (_interval, 200),
    "bracket": (_bracket, 750),
    "consideration": (_consideration, 2000),
    "custom": (_custom, 150),
}
_DUMMIES = {"bracket": {"region": ["region_South"]}}


def simulate(
    name: str, size: int | None = None, seed: int = 0, truth: Mapping[str, float] | None = None
) -> pd.DataFrame:
    """Data for an example, at its true values with the changes in `truth`."""
    job = read_job(Path(__file__).parent / "files" / f"{name}.toml")
    model, rng = load_model(job.model, _DUMMIES.get(name))[0], np.random.default_rng(seed)
    theta = {**parameter_space(model, job.parameters).values, **job.truth, **(truth or {})}

    def outcomes(x: Floats, shocks: int, width: int) -> Floats:
        return uniform_selection(calls.predict(model, theta, x, rng.standard_normal((len(x), shocks)), width), rng)

    simulator, usual_size = SIMULATORS[name]
    return simulator(size or usual_size, rng, outcomes)
