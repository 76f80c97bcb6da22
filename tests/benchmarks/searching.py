import os

import numpy as np

from tests import regions

SEEDS = int(os.environ.get("SEEDS", "3"))


def search():
    """Share of each true projection recovered: the median (a mean over seeds) and the worst coordinate of any seed."""
    print(f"{'region':22}{'aimed, 5,000':>16}{'paper, 50,000':>16}")
    for make in (regions.ellipsoid, regions.curved, regions.polytope, regions.cut_by_bounds, regions.two_pieces):
        line = f"{make.__name__} ({make(0).space.dimension})".ljust(22)
        for settings in ({"max_tests": 5000}, {"method": "paper"}):
            shares = []
            for seed in range(SEEDS):
                region = make(seed)
                shares.append(
                    region.recovered(regions.search(region.space, region.answer, seed=seed, **settings).history)
                )
            line += f"{np.median(shares, axis=1).mean():10.3f}{np.min(shares):6.2f}"
        print(line, flush=True)
