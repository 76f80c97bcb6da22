"""Jobs with simulated data, for `raysearch init`."""

from pathlib import Path

import pandas as pd

from raysearch.errors import InputError, suggestion
from raysearch.examples.data import COVARIATES, LINKS, simulate

FILES = Path(__file__).parent / "files"


def write_example(name: str, directory: Path) -> list[Path]:
    """Write an example's job and simulated data into a folder, and return their paths. Nothing is overwritten."""
    if name not in COVARIATES:
        raise InputError(f"Unknown example '{name}'. {suggestion(name, COVARIATES)}")
    contents = {"job.toml": (FILES / f"{name}.toml").read_bytes()}
    if name == "custom":
        contents["model.py"] = (FILES / "model.py").read_bytes()
    if name in LINKS:
        contents["links.csv"] = _as_csv(LINKS[name](COVARIATES[name][1]))
    if taken := [str(directory / file) for file in [*contents, "data.csv"] if (directory / file).exists()]:
        raise InputError(f"{', '.join(taken)} would be overwritten. Give another folder: raysearch init {name} DIR")
    contents["data.csv"] = _as_csv(simulate(name))
    try:
        directory.mkdir(parents=True, exist_ok=True)
        for file, content in contents.items():
            (directory / file).write_bytes(content)
    except OSError as error:
        raise InputError(
            f"Cannot write in {directory}: {error.strerror}. Give a folder that you can write to."
        ) from None
    return [directory / file for file in contents]


def _as_csv(frame: pd.DataFrame) -> bytes:
    return frame.to_csv(index=False, float_format="%.6g", lineterminator="\n").encode()
