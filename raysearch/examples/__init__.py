"""Jobs with simulated data, for `raysearch init`."""

from pathlib import Path

from raysearch.errors import InputError, suggestion
from raysearch.examples.data import COVARIATES, simulate

FILES = Path(__file__).parent / "files"


def write_example(name: str, directory: Path) -> list[Path]:
    """Write an example's job and simulated data into a folder, and return their paths. Nothing is overwritten."""
    if name not in COVARIATES:
        raise InputError(f"Unknown example '{name}'. {suggestion(name, COVARIATES)}")
    contents = {"job.toml": (FILES / f"{name}.toml").read_bytes()}
    if name == "custom":
        contents["model.py"] = (FILES / "model.py").read_bytes()
    if taken := [str(directory / file) for file in [*contents, "data.csv"] if (directory / file).exists()]:
        raise InputError(f"{', '.join(taken)} would be overwritten. Give another folder: raysearch init {name} DIR")
    contents["data.csv"] = simulate(name).to_csv(index=False, float_format="%.6g", lineterminator="\n").encode()
    try:
        directory.mkdir(parents=True, exist_ok=True)
        for file, content in contents.items():
            (directory / file).write_bytes(content)
    except OSError as error:
        raise InputError(
            f"Cannot write in {directory}: {error.strerror}. Give a folder that you can write to."
        ) from None
    return [directory / file for file in contents]
