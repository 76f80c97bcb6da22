import os
import re
import tempfile
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd

from raysearch.problem import Problem
from raysearch.search import options
from tests.benchmarks.workload import timed
from tests.helpers import gridded as grids
from tests.helpers import real_data, regions
from tests.helpers.fake_pool import run_here

SEEDS = int(os.environ.get("SEEDS", "5"))
REGIONS = (regions.ellipsoid, regions.curved, regions.polytope, regions.cut_by_bounds, regions.two_pieces)


def _aimed(make, moments):
    shares, at_the_end, screens, tests, shortfalls, statuses = [], [], [], [], [], []
    for seed in range(SEEDS):
        region = make(seed)
        schedule = regions.search(region.space, region.answer, moments=moments, seed=seed)
        history = schedule.history
        shares.append(region.recovered(history[:5000]))
        at_the_end.append(region.recovered(history))
        tests.append((history.accepted | history.rejected).sum())
        screens.append(len(history) - tests[-1])
        shortfalls += region.shortfalls(history).tolist()
        statuses += [end.status for end in schedule.ends.values()]
    line = f"{np.median(shares, axis=1).mean():.3f} (worst {np.min(shares):.2f}); "
    line += f"{np.median(at_the_end, axis=1).mean():.3f} (worst {np.min(at_the_end):.2f}) at the end; "
    line += f"ends after {np.mean(screens):,.0f} screens and {np.mean(tests):,.0f} tests"
    for status in sorted(set(statuses)):
        own = np.array(shortfalls)[np.array(statuses) == status]
        line += f"; {len(own)} {status}, {(own <= 0.02).sum()} within 2%, worst {own.max():.1%}"
    whole = sum(own.min() > 0.9 for own in shares)
    return f"{line}; {whole} of {SEEDS} seeds have 90% of every width"


def _paper(make):
    """It gets its best setting: steps scaled by the true half-widths, which a user would not know."""
    shares = []
    for seed in range(SEEDS):
        region = make(seed)
        space = replace(region.space, scale=(region.upper - region.lower) / 2)
        shares.append(region.recovered(regions.search(space, region.answer, seed=seed, method="paper").history))
    return f"{np.median(shares, axis=1).mean():.3f} (worst {np.min(shares):.2f})"


def search():
    """The median share of true projections after 5,000 evaluations (50,000 for the paper's), and how ends finish."""
    ways = {"moments": lambda make: _aimed(make, True), "margins": lambda make: _aimed(make, False), "paper": _paper}
    for way in os.environ.get("WAYS", " ".join(ways)).split():
        for make in REGIONS:
            print(f"{way}, {make.__name__} ({make(0).space.dimension}): {ways[way](make)}", flush=True)


def _projections(job, data=None, overrides=()):
    with tempfile.TemporaryDirectory() as folder:
        region, seconds = timed(run_here, job, folder, data, overrides)
        table = region.projections()
    return table, seconds, pd.concat([table.lower_status, table.upper_status]).value_counts().to_dict()


def gridded():
    """Built-in models under transport: the share that the search finds of the projections of a dense grid."""
    for name in os.environ.get("MODELS", " ".join(grids.MODELS)).split():
        job, data = grids.MODELS[name]()
        found = [_projections(job, data, [f"search.seed={seed}"]) for seed in range(3)]
        ends = np.array([table[["lower", "upper"]].to_numpy().T for table, _, _ in found])
        lower, upper = ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)
        room = 0.15 * (upper - lower)
        true = grids.true_projections(Problem(job, data), lower - room, upper + room, 1000 * (len(room) - 1))
        # A point that a search has accepted is in the region too, though the grid may pass it by.
        widths = np.maximum(true[1], upper) - np.minimum(true[0], lower)
        shares = (ends[:, 1] - ends[:, 0]) / widths
        print(f"{name} ({len(room)}): {shares.mean():.3f} (worst {shares.min():.3f}); {found[0][2]}", flush=True)


def differences(tables):
    """How far apart some searches' lower ends, upper ends and widths are, as shares of the width of them all."""
    ends = pd.concat(tables)[["lower", "upper"]].eval("width = upper - lower").groupby(level=0, sort=False)
    return (ends.max() - ends.min()).div(ends.upper.max() - ends.lower.min(), axis=0)


def jagged():
    """Kline and Tamer's game under transport with 199 draws: how far the ends of SEEDS search seeds differ."""
    if lack := real_data.lacking("kline_tamer.csv"):
        print(lack)
        return
    job, data = real_data.worked_job(0) | {"test": {"statistic": "transport"}}, real_data.kline_tamer()
    tables = []
    for seed in range(11, 11 + SEEDS):
        table, seconds, statuses = _projections(job, data, ["test.draws=199", f"search.seed={seed}"])
        tables.append(table)
        print(f"seed {seed}: {seconds:.0f} CPU-seconds, {statuses}", flush=True)
    print(differences(tables).round(3).to_string())


# The options that switch each part off.
WITHOUT = {
    "nothing": {},
    "corrections": {"CORRECTIONS": 0},
    "the long step": {"RADII": options.RADII[:2], "FURTHER_RADII": ()},
    "less weight for slack misses": {"FAR_INSIDE": np.inf},
    "shared screens": {"NEIGHBOURS": (4, 1), "NEIGHBOURS_OF_MANY": 0, "MARGIN_NEIGHBOURS": (4, 1)},
    "scouts": {"SCOUTS": 0},
    "looks": {"SCREENS_LUCK": 0.0, "TESTS_LUCK": 0.0, "AIMED_LUCK": (0.0, 0.0), "WORTH_THE_CHANCE": (np.inf,) * 2},
    "interpolating the critical value's error": {"LEVEL_SPREADS": (0.1, 0.0), "LEVEL_LOCAL": (1e-6,)},
    "longer probes in a lone margin's descents": {"OVERSIZE": 1.0},
    "shorter probes at a lone margin's ends": {"MARGIN_PROBES": options.MARGIN_PROBES[:1] * 3},
    "the search for other pieces": {"FAR_PAIRS": 0},
}
ABLATED = {
    "curved": (regions.curved, 6, True),
    "tilted polytope": (regions.tilted, 6, True),
    "forked": (regions.forked, 4, True),
    "jagged": (regions.jagged, 3, True),
    "wide": (regions.wide, 3, True),
    "two pieces": (regions.two_pieces, 3, True),
    "margin of an ellipsoid": (regions.ellipsoid, 4, False),
    "margin of a polytope": (regions.polytope, 3, False),
}


def _matching(variable, entries):
    return {name: entry for name, entry in entries.items() if re.search(os.environ.get(variable, ""), name)}


def ablation():
    """The mean share of true projections, and the evaluations, without each of the PARTS, on each of the REGIONS."""
    ablated = _matching("REGIONS", ABLATED)
    print(f"| without | {' | '.join(ablated)} |")
    for part, changed in _matching("PARTS", WITHOUT).items():
        cells = []
        for make, dimension, has_misses in ablated.values():
            shares, evaluations = [], []
            for seed in range(3):
                region = make(seed, int(os.environ.get("DIMENSION", dimension)))
                with mock.patch.dict(vars(options), changed):
                    history = regions.search(region.space, region.answer, moments=has_misses, seed=seed).history
                shares.append(region.recovered(history))
                evaluations.append(len(history))
            cells.append(f"{np.mean(shares):.3f}; {np.mean(evaluations):,.0f}")
        print(f"| {part} | {' | '.join(cells)} |", flush=True)
