"""An entry game of six carriers, with common slopes and an effect for each rival: simulated, and on the 1997 panel."""

import time

import numpy as np
import pandas as pd

import raysearch
from tests.benchmarks import workload
from tests.helpers import forms, real_data
from tests.helpers.processes import ROOT

EFFECTS = dict(zip(forms.CARRIERS, (-0.5, -0.4, -0.6, -0.3, -0.7, -0.8), strict=True))
# Presence matters far more than a rival does. Where it does not, the data bound rival effects only weakly.
TRUTH = {"constant": 0.8, "size": 1.0, "presence": 2.0, "sd_market": 0.6} | {
    f"rival_{carrier}": effect for carrier, effect in EFFECTS.items()
}
MODEL = {
    "name": "entry",
    "market": "market",
    "firm": "firm",
    "players": forms.CARRIERS,
    "common": ["size", "presence"],
    "constant": "common",
    "rival_effects": "by_rival",
    "rival_sign": "negative",
    "market_shock": True,
}


def simulated_markets():
    def alone(size, presence, rng):
        shocks = rng.standard_normal(presence.shape) + TRUTH["sd_market"] * rng.standard_normal(size.shape)
        return TRUTH["constant"] + TRUTH["size"] * size + TRUTH["presence"] * presence + shocks

    def effect(_, rivals):
        return sum(EFFECTS[forms.CARRIERS[rival]] for rival in rivals)

    return forms.long_markets(2700, forms.CARRIERS, alone=alone, effect=effect)


def _search(name, model, data, **sections):
    began, job = time.monotonic(), {"seed": 1, "model": model, "test": {"statistic": "both"}, **sections}
    region = raysearch.run(job, ROOT / "runs" / name, data=data, address="local")
    print(f"{region}\n{(time.monotonic() - began) / 60:.1f} minutes; {region.cpu_seconds / 60:.1f} CPU-minutes.\n")
    return region


def carriers():
    """2,700 simulated markets with continuous covariates, from the default start. It is kept in runs/, and resumes."""
    table = _search("carriers", MODEL, simulated_markets(), truth=TRUTH).projections()
    truth = pd.Series(TRUTH)[table.index]
    print(f"The truth is inside {((table.lower <= truth) & (truth <= table.upper)).sum()} of {len(table)} intervals.")


def real_carriers():
    """The same form on the panel's own entry decisions, with the logarithms of size and distance."""
    if lack := real_data.lacking(workload.REAL_DATA.name):
        print(lack)
        return
    data = workload.panel()
    data = data.assign(size=np.log(data["size"]), distance=np.log(data.distance), presence=data.presence / 100)
    model = MODEL | {"players": sorted(set(data.firm)), "common": ["size", "distance", "presence"]}
    _search("real-carriers", model, data)
