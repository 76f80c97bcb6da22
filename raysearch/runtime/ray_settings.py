"""The environment variables that keep Ray quiet, and applying them to a process that may have imported it."""

import contextlib
import logging
import os
import sys
from collections.abc import Iterator, Mapping
from typing import Any

LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}


@contextlib.contextmanager
def environment(settings: Mapping[str, str]) -> Iterator[None]:
    """These variables, for as long as the context lasts."""
    earlier = {name: os.environ.get(name) for name in settings}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name, value in earlier.items():
            os.environ.pop(name, None) if value is None else os.environ.update({name: value})


def _reread_settings() -> None:
    """Ray reads these when it is imported, and a caller may have imported it already."""
    from ray._private import ray_constants
    from ray._raylet import AuthenticationTokenLoader, Config  # type: ignore[attr-defined]

    name = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"
    ray_constants.ENABLE_RAY_CLUSTER = ray_constants.env_bool(name, sys.platform == "linux")
    ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = ray_constants.env_bool("RAY_ENABLE_UV_RUN_RUNTIME_ENV", True)
    Config.initialize("")
    AuthenticationTokenLoader.instance().reset_cache()


@contextlib.contextmanager
def ray_session(
    address: str, settings: Mapping[str, str], while_starting: Mapping[str, str], **options: Any
) -> Iterator[None]:
    """`ray.init` under these variables and the quiet ones, and `ray.shutdown` at the end."""
    with contextlib.ExitStack() as stack:
        stack.callback(_reread_settings)
        stack.enter_context(environment(QUIET | dict(settings)))
        import ray

        _reread_settings()
        stack.callback(ray.shutdown)
        with environment(while_starting):
            ray.init(address, logging_level=logging.ERROR, log_to_driver=False, **options)
        yield
