"""Work that is given no folder is private, expires, and never blocks a job."""

import functools
import os
import stat
import time

import pytest

import raysearch
from raysearch.commands.context import Command
from raysearch.store.folder import open_folder
from raysearch.store.lock import acquire
from tests.helpers.own_models import Line, line_data

JOB, DATA = {"model": Line(), "test": {"draws": 39}, "search": {"max_tests": 10}}, line_data(100)
COMMANDS = {"runs": raysearch.run, "estimates": raysearch.estimate}


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("RAYSEARCH_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr("raysearch.runtime.placement.is_at_hand", lambda: False)
    earlier = os.umask(0o022)
    yield tmp_path / "cache"
    os.umask(earlier)


def stopped(cache, kind, monkeypatch):
    polls = iter(range(10**6))
    with monkeypatch.context() as patch:
        patch.setattr(Command, "stop_reason", property(lambda _: "a test" if next(polls) > 20 else None))
        assert COMMANDS[kind](JOB, data=DATA, progress=False).state == "stopped"
    (entry,) = (cache / kind).iterdir()
    return entry


@pytest.mark.parametrize("kind", COMMANDS)
def test_only_the_user_can_read_it_and_it_goes_once_it_is_abandoned(cache, monkeypatch, kind):
    entry = stopped(cache, kind, monkeypatch)
    assert list(entry.rglob("*.parquet"))
    for path in (cache, cache / kind, entry, *entry.rglob("*")):
        assert stat.S_IMODE(path.stat().st_mode) == (0o700 if path.is_dir() else 0o600), path
    for days, stays in ((80, True), (100, False)):
        os.utime(entry, (time.time() - days * 86400,) * 2)
        raysearch.estimate(JOB | {"seed": 1}, data=DATA, progress=False)
        assert entry.exists() == stays


@functools.cache
def whole(kind):
    return COMMANDS[kind](JOB, data=DATA, progress=False).intervals()


HARMS = {
    "a damaged manifest": lambda entry: (entry / "manifest.json").write_text("{"),
    "no manifest": lambda entry: (entry / "manifest.json").unlink(),
    "a newer format": lambda entry: (entry / "manifest.json").write_text('{"format": 99, "kind": "run"}'),
    "a damaged part": lambda entry: (entry / "estimate_steps/part-00000.parquet").write_text("none"),
    "a file in its place": lambda entry: entry.rename(entry.with_name("other")) and entry.write_text("a file"),
    "the same job running": lambda entry: acquire(open_folder(entry)),
}


@pytest.mark.long
@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("kind", COMMANDS)
def test_no_state_in_the_cache_blocks_a_job(cache, monkeypatch, kind, harm):
    expected = whole(kind)
    held = HARMS[harm](stopped(cache, kind, monkeypatch))
    assert COMMANDS[kind](JOB, data=DATA, progress=False).intervals().equals(expected)
    if harm == "the same job running":
        held.release()
