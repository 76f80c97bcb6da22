import os
from dataclasses import replace

import numpy as np

from tests import regions

SEEDS = int(os.environ.get("SEEDS", "5"))
REGIONS = (regions.ellipsoid, regions.curved, regions.polytope, regions.cut_by_bounds, regions.two_pieces)


def _aimed(make, moments):
    shares, screens, tests, shortfalls, statuses = [], [], [], [], []
    for seed in range(SEEDS):
        region = make(seed)
        schedule = regions.search(region.space, region.answer, moments=moments, seed=seed)
        history = schedule.history
        shares.append(region.recovered(history[:5000]))
        tests.append((history.accepted | history.rejected).sum())
        screens.append(len(history) - tests[-1])
        shortfalls += region.shortfalls(history).tolist()
        statuses += [end.status for end in schedule.ends.values()]
    line = f"{np.median(shares, axis=1).mean():.3f} (worst {np.min(shares):.2f}); "
    line += f"ends after {np.mean(screens):,.0f} screens and {np.mean(tests):,.0f} tests"
    for status in sorted(set(statuses)):
        own = np.array(shortfalls)[np.array(statuses) == status]
        line += f"; {len(own)} {status}, {(own <= 0.02).sum()} within 2%, worst {own.max():.1%}"
    return line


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
