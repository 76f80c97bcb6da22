"""Data for the examples: covariates from here, and outcomes from each example's model at its `[truth]`."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from raysearch.job.reading import read_job
from raysearch.problem.simulation import simulate_data

Frames = Iterator[pd.DataFrame]  # of covariates


def _long(**columns: np.ndarray) -> pd.DataFrame:
    """From arrays that broadcast to (units, members)."""
    return pd.DataFrame(dict(zip(columns, map(np.ravel, np.broadcast_arrays(*columns.values())), strict=True)))


def _airline(size: int, rng: np.random.Generator) -> Frames:
    markets = size // 2
    for number, firms in enumerate((["AA", "DL"], ["AA", "DL", "WN"])):
        yield _long(
            market=number * markets + np.arange(1, markets + 1)[:, None],
            firm=np.array(firms),
            size=rng.integers(5, 20, (markets, 1)) * 100_000,
            presence=rng.standard_normal((markets, len(firms))).round(2),
            hub=rng.integers(0, 2, (markets, len(firms))),
        )


def _entry(size: int, rng: np.random.Generator) -> Frames:
    yield pd.DataFrame(rng.integers(0, 2, (size, 2)), columns=["hub_A", "hub_B"])


def _stores(size: int, rng: np.random.Generator) -> Frames:
    yield pd.DataFrame(rng.standard_normal((size, 3)).round(3), columns=["size", "distance_A", "distance_B"])


def _carriers(size: int, rng: np.random.Generator) -> Frames:
    frame = _long(
        market=np.arange(1, size + 1)[:, None],
        carrier=np.array(["AA", "DL", "UA", "WN"]),
        size=rng.standard_normal((size, 1)).round(2),
        presence=rng.standard_normal((size, 4)).round(2),
    )
    yield frame[(frame["carrier"] != "WN") | np.repeat(rng.random(size) < 0.5, 4)]  # WN only in some markets


def _bracket(size: int, rng: np.random.Generator) -> Frames:
    schooling = rng.integers(8, 19, size)
    is_south = rng.random(size) < 0.4
    yield pd.DataFrame({"schooling": schooling, "region": np.where(is_south, "South", "North")})


def _interval(size: int, rng: np.random.Generator) -> Frames:
    lower = np.floor(3 * rng.standard_normal(size)) / 2
    yield pd.DataFrame({"lower": lower, "upper": lower + 0.5, "treated": rng.integers(0, 2, size) + 0.0})


def _consideration(size: int, rng: np.random.Generator) -> Frames:
    # Every individual faces one of four menus of four plans; more cover costs more.
    premiums = np.cumsum([[0, 0.2, 0.6, 1.0], [0, 0.5, 1.0, 1.5], [0, 1.0, 1.5, 2.0], [0, 1.4, 2.0, 2.6]], axis=1)
    yield _long(
        household=np.arange(1, size + 1)[:, None],
        plan=np.array(["A", "B", "C", "D"]),
        premium=premiums[rng.integers(0, 4, size)],
        cover=np.arange(4.0),
    )


def _custom(size: int, rng: np.random.Generator) -> Frames:
    yield pd.DataFrame({"quality": rng.integers(0, 5, size) + 0.0})


def _peers(size: int, rng: np.random.Generator) -> Frames:
    yield pd.DataFrame({"id": np.arange(1, size + 1), "income": rng.standard_normal(size).round(2)})


def _neighbours(size: int) -> pd.DataFrame:
    """People live on a plane, and each names its nearest four."""
    from scipy.spatial import KDTree  # slow to import

    homes = np.random.default_rng(0).random((size, 2))
    nearest = KDTree(homes).query(homes, 5)[1] + 1
    return _long(id=nearest[:, :1], friend=nearest[:, 1:])


LINKS = {"peers": _neighbours}
COVARIATES = {
    "stores": (_stores, 500),
    "airline": (_airline, 600),
    "entry": (_entry, 2000),
    "carriers": (_carriers, 800),
    "interval": (_interval, 200),
    "bracket": (_bracket, 750),
    "consideration": (_consideration, 2000),
    "peers": (_peers, 1000),
    "custom": (_custom, 150),
}


def simulate(
    name: str,
    size: int | None = None,
    seed: int = 0,
    truth: Mapping[str, float] | None = None,
    overrides: Iterable[str] = (),
) -> pd.DataFrame:
    """Data for an example, at its true values with the changes in `truth`."""
    job = read_job(Path(__file__).parent / "files" / f"{name}.toml", overrides)
    rng = np.random.default_rng(seed)
    covariates, usual_size = COVARIATES[name]
    if name in LINKS:
        model = job.model.model_copy(update={"links": LINKS[name](size or usual_size)})
        job = job.model_copy(update={"model": model})
    frames = (simulate_data(job, truth or {}, own, None, "uniform", rng) for own in covariates(size or usual_size, rng))
    return pd.concat(frames, ignore_index=True)
