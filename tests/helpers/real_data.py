"""Published data sets, if the folder `data` has them, and simulated twins of the same shape. See CONTRIBUTING.md."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import raysearch
from tests.helpers.manual import code_in
from tests.helpers.processes import ROOT

FOLDER = ROOT / "data"


def lacking(name):
    """A sentence if the file is not there, and otherwise None."""
    return None if (FOLDER / name).exists() else f"This needs data/{name}. CONTRIBUTING.md says where it comes from."


def either(name):
    """Runs a test on the simulated twin, and on the real data if they are there."""
    real = pytest.param(True, id="real", marks=pytest.mark.skipif(bool(lacking(name)), reason=str(lacking(name))))
    return pytest.mark.parametrize("is_real", [pytest.param(False, id="simulated"), real])


def worked_job(place):
    """A job of the manual's worked study, without its data."""
    text = code_in("docs/worked-study.md", "toml")[place]
    return {key: value for key, value in tomllib.loads(text).items() if key not in ("data", "quantities")}


def kline_tamer(is_real=True):
    """The twin's outcomes are simulated at the worked study's start values."""
    if is_real:
        data = pd.read_csv(FOLDER / "kline_tamer.csv")
    else:
        columns = ["distance", "presence_LC", "presence_OA", "size"]
        data = pd.DataFrame(np.random.default_rng(0).random((7882, 4)), columns=columns).assign(LC=0, OA=0)
    high = {f"{name}_high": data[name] > data[name].median() for name in ("size", "presence_OA", "presence_LC")}
    return data.assign(**high) if is_real else raysearch.simulate(worked_job(0), data=data.assign(**high))


TRIAL = {"constant": 5.0, "slope": 0.03, "age": -0.05, "sigma": 1.0}


def actg359(is_real=True):
    """The twin's outcomes are simulated at `TRIAL`."""
    if is_real:
        return pd.read_csv(FOLDER / "actg359.csv")
    age, first, length = np.random.default_rng(0).integers([25, 0, 1], [60, 80, 30], (81, 3)).T
    return raysearch.simulate(worked_job(1), TRIAL, data=pd.DataFrame({"age": age, "zl": first, "zr": first + length}))
