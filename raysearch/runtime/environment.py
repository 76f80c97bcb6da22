"""Running under `ray job submit`: what a cluster with only Ray needs, and where results would be lost."""

import os
import re
import tomllib
from importlib import metadata
from pathlib import Path
from typing import Any

from raysearch.errors import InputError
from raysearch.uris import is_uri

PACKAGE = Path(__file__).parents[1]
ONE_THREAD = {"VECLIB_MAXIMUM_THREADS": "1"}  # for Apple's Accelerate, which threadpoolctl cannot limit


def in_ray_job() -> bool:
    """Whether this process was started by `ray job submit`."""
    return "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ


def require_lasting(location: str) -> None:
    """Refuse a folder that Ray will delete."""
    if is_uri(location) and not location.startswith("file://"):
        return
    if "runtime_resources" in Path(location.removeprefix("file://")).resolve().parts:
        raise InputError(
            f"{location} is inside this Ray job's temporary copy of its working directory, which Ray deletes. "
            "Give --out an absolute path on lasting storage, or a URI such as s3://bucket/run."
        )


def pinned_requirements() -> list[str]:
    """This package's dependencies at the versions installed here. Ray is left out: it must be the cluster's own."""
    try:
        declared = metadata.requires("raysearch") or []
    except metadata.PackageNotFoundError:
        declared = tomllib.loads((PACKAGE.parent / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    names = [re.split(r"[^\w.\-]", requirement)[0] for requirement in declared if "extra ==" not in requirement]
    return [f"{name}=={metadata.version(name)}" for name in sorted(names) if name != "ray"]


def runtime_environment(install: bool = True, extra: tuple[str, ...] = (), wheels: str | None = None) -> dict[str, Any]:
    """What `ray job submit` needs. `wheels` is a folder on every node to install from, in place of a package index."""
    environment: dict[str, Any] = {
        "py_modules": [str(PACKAGE)],
        "excludes": ["__pycache__", ".venv", "runs"],
        "env_vars": {"RAY_JOB_STOP_WAIT_TIME_S": "60"},  # `ray job stop` would kill the driver after 3 s
        "config": {"setup_timeout_seconds": 1800},
    }
    packages = [*(pinned_requirements() if install else []), *extra]
    if packages and wheels:
        options = ["--disable-pip-version-check", "--no-index", "--find-links", os.path.abspath(wheels)]
        return environment | {"pip": {"packages": packages, "pip_install_options": options}}
    return environment | ({"pip": packages} if packages else {})
