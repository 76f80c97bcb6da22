"""The coverage of estimates, on designs from a seeded generator."""

import itertools
import logging
import math
import multiprocessing
import os
import re

import pandas as pd

from tests.battery import scoring
from tests.battery.generator import KINDS, design_of, some_names
from tests.helpers.processes import ROOT


def _score(arguments):
    try:
        return scoring.score(*arguments)
    except Exception as error:
        raise RuntimeError(f"In {arguments}") from error


def battery():
    """SAMPLES of each design of SEED, and fewer of the costly. DESIGNS is a number of them, or a pattern of names."""
    logging.getLogger("raysearch").setLevel(logging.ERROR)
    seed, samples = int(os.environ.get("SEED", "1")), int(os.environ.get("SAMPLES", "300"))
    wanted = os.environ.get("DESIGNS", "")
    names = some_names(seed, int(wanted)) if wanted.isdigit() else [name for name in KINDS if re.search(wanted, name)]
    path, finished = ROOT / "runs" / f"battery-{seed}.parquet", []
    path.parent.mkdir(exist_ok=True)
    with multiprocessing.Pool(int(os.environ.get("WORKERS", "0")) or None) as pool:
        values = pool.starmap(scoring.values_to_cover, [(name, seed) for name in names], chunksize=1)
        calls = [
            (name, seed, number, covers)
            for name, covers in zip(names, values, strict=True)
            for number in range(math.ceil(samples / design_of(name, seed).cost))
        ]
        for _, found in itertools.groupby(pool.imap(_score, calls), lambda rows: rows[0]["design"]):
            finished.append(pd.DataFrame(itertools.chain(*found)))
            print(scoring.line(finished[-1], with_heading=len(finished) == 1), flush=True)
            rows = pd.concat(finished)
            rows.to_parquet(path)

    covered = scoring.coverage(rows)
    print(f"{len(names)} designs, {len(covered)} values: median coverage {covered.median():.3f}. The least:")
    print(covered.nsmallest(8).round(3).to_string())
