"""python -m tests.benchmarks.soak [KILLS]: kill drivers and actors at random, and check the folder after each kill."""

import os
import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from raysearch.support.locations import user_cache
from tests.helpers.fake_pool import run_here
from tests.helpers.jobs import write_slow_job
from tests.helpers.processes import COMMAND, ROOT, actors_of, assert_same_points, points, started, stored, wait_until

KEY = ["round", "ray", "step"]


def soak(kills, folder):
    rng, out, done = np.random.default_rng(0), folder / "run", Counter()
    job = write_slow_job(folder, 'method = "paper"\nrounds = 1000\nrays = 12\ntests_per_ray = 5')
    environment, kept = os.environ | {"PYTHONPATH": str(ROOT), "SLOW_MODEL_SECONDS": "0.05"}, None
    while done.total() < kills:
        before = stored(out)
        with started(
            [*COMMAND, "run", job, "--out", out, "--address", "local", "--workers", rng.integers(1, 3)], env=environment
        ) as driver:
            # One kill in five comes while the driver is still starting or replaying.
            if rng.random() < 0.8 or not before:
                wait_until(lambda before=before: stored(out) > before, "new rows")
                if rng.random() < 0.6 and (actors := actors_of(driver)):
                    actors[rng.integers(len(actors))].kill()
                    done["actor"] += 1
            time.sleep(rng.uniform(0, 2.5))
            assert driver.poll() is None, driver.output()
            driver.send_signal(signal.SIGKILL)
            done["driver"] += 1
        now = points(out).set_index(KEY)
        assert now.index.is_unique and (kept is None or now.loc[kept.index].equals(kept))
        kept = now
    rounds = [f"search.rounds={kept.index.get_level_values('round').max() + 1}"]
    for name in ("run", "whole"):
        run_here(job, folder / name, overrides=rounds)
    assert_same_points(folder / "whole", out)
    print(f"{dict(done)} killed over {len(kept):,} rows: none lost, none twice, and all as in an uninterrupted run.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["NUMBA_CACHE_DIR"] = str(user_cache())
        os.environ["TMPDIR"] = scratch  # a killed driver cannot clear up its Ray's folder
        soak(int(sys.argv[1]) if len(sys.argv) > 1 else 100, Path(scratch))
