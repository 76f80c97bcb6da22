"""The manifest: what a folder's rows are results of, and whether a job may add to them."""

import json
import logging
import math
from collections.abc import Iterator, Mapping
from importlib import metadata
from typing import Any

from raysearch.errors import InputError, StoreError
from raysearch.job.settings import MOMENTS_REVISION
from raysearch.search.endpoints import outline_name
from raysearch.store.folder import Folder
from raysearch.store.schema import FORMAT, MANIFEST
from raysearch.support.version import VERSION

log = logging.getLogger("raysearch")
_PACKAGES = ("raysearch", "numpy", "scipy", "numba", "lap", "clarabel", "pyarrow", "ray")
# These say how far to go, what to show, or where the data are kept. They change no stored row.
_MAY_CHANGE = (
    "data",
    "truth",
    "search.rounds",
    "search.max_tests",
    "search.first_point_tests",
    "study.replications",
    "search.outlines",
    "search.give_up_after",
    "combinations",
    "quantities",
    "estimate",
)
_ADDED_TEST_KEYS = {"statistic": "transport", "tolerance": 0.0, "omit_features": []}  # as format 1 implies them
_FIRST_RELEASED_MOMENTS = 2  # earlier ones differ from these only in entry games of three or more players
_FORMAT_1_BOUNDS = (("interval", "sigma", "lower", 1e-6), ("airline", "demand_price", "upper", -1e-6))


def package_versions() -> dict[str, str]:
    """Of the packages that can affect a result."""
    return {name: VERSION if name == "raysearch" else metadata.version(name) for name in _PACKAGES}


def read_manifest(folder: Folder, kind: str) -> dict[str, Any] | None:
    """The manifest of a "run", a "study" or the "fit" that `estimate` makes, or None if the folder has none."""
    content = folder.read(MANIFEST)
    if content is None:
        return None
    try:
        manifest = json.loads(content)
        version, found = int(manifest["format"]), manifest["kind"]
    except (ValueError, KeyError, TypeError):
        raise StoreError(
            f"{folder.shown}/{MANIFEST} is damaged, or not raysearch's. Restore it, or choose another folder."
        ) from None
    if version > FORMAT:
        raise InputError(
            f"{folder.shown} has format {version}, and this release reads up to {FORMAT}. Upgrade raysearch."
        )
    if found != kind:
        raise InputError(f"{folder.shown} holds a {found}, not a {kind}. Choose another folder.")
    if version == 1 and "test" in manifest.get("job", {}):
        manifest["job"]["test"] = _ADDED_TEST_KEYS | manifest["job"]["test"]
    manifest.get("job", {}).get("test", {}).setdefault("coverage", "joint")
    return manifest


def kind_of_folder(folder: Folder) -> str | None:
    """As its manifest says, if that can be read."""
    try:
        return json.loads(folder.read(MANIFEST) or "")["kind"]
    except (ValueError, KeyError, TypeError):
        return None


def begun_in_format(folder: Folder, kind: str) -> int:
    """The format in which a folder was begun, whose defaults it keeps. For a new folder, the present one."""
    manifest = read_manifest(folder, kind) or {"format": FORMAT}
    return manifest.get("begun_in_format", manifest["format"])


def begun_with_moments(folder: Folder, kind: str) -> int:
    """The revision of the moments that a folder resumes under. For a new folder, the present one."""
    manifest = read_manifest(folder, kind) or {"moments_revision": MOMENTS_REVISION}
    return min(max(manifest.get("moments_revision", 1), _FIRST_RELEASED_MOMENTS), MOMENTS_REVISION)


def _targets(manifest: Mapping[str, Any]) -> list[tuple[str, str]]:
    """What gets an interval beside the parameters, each with its definition."""
    combinations = manifest["job"]["combinations"].items()
    return [(name, json.dumps(own, sort_keys=True)) for name, own in combinations] + [
        *manifest.get("definitions", {}).items()
    ]


def _aims(manifest: Mapping[str, Any]) -> dict[str, str]:
    """What the search aims at beside the parameters, by name, each with its definition."""
    outlines = manifest["job"]["search"].get("outlines") or []
    return dict(_targets(manifest)) | {outline_name(*pair): "" for pair in outlines}


def needs_new_plan(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    """Whether the stored stages came from another plan than the one that this job gets."""
    return old.get("plan") != new["plan"] or list(_aims(old).items()) != list(_aims(new).items())


def ends_that_stand(ends: Mapping[str, Any], old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a run's `ends` whose meaning the new job leaves as it was."""
    changed = {name for name, definition in _aims(old).items() if _aims(new).get(name) != definition}
    return {aim: end for aim, end in ends.items() if aim.split(" ", 1)[1] not in changed}


def _with_wider_ranges(old: Mapping[str, Any], new: Mapping[str, Any]) -> Mapping[str, Any]:
    """The old job, with the built-in models' own bounds as they are now. Format 1 kept them further from zero."""
    job = json.loads(json.dumps(old["job"]))
    for model, name, side, bound in _FORMAT_1_BOUNDS if (old["format"], old["kind"]) == (1, "run") else ():
        now = new["job"]["parameters"].get(name, {}).get(side, math.inf)
        if job["model"]["name"] == model and job["parameters"][name].get(side) == bound and abs(now) < abs(bound):
            job["parameters"][name][side] = now
    return job


def _differences(old: Any, new: Any, key: str = "") -> Iterator[str]:
    if key in _MAY_CHANGE:
        return
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        for name in dict.fromkeys([*old, *new]):
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif old != new:
        yield f"{key} was {_shown(old)} and is now {_shown(new)}"


def _shown(value: Any) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)


def _content_differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    if old["rows"] != new["rows"]:
        yield f"the data had {old['rows']:,} rows and now have {new['rows']:,}"
    elif columns := [name for name, digest in new["columns"].items() if old["columns"].get(name) != digest]:
        yield f"the data differ in {', '.join(columns)}"
    elif old["blocks"] != new["blocks"]:
        yield "the data, as the model reads them, differ"
    for name in sorted(old["model_files"].keys() | new["model_files"].keys()):
        if old["model_files"].get(name) != new["model_files"].get(name):
            is_file = name.endswith(".py")
            yield f"the model file {name} has changed" if is_file else f"{name}, or a global that it uses, has changed"
    # Earlier folders do not list these, and a file that a model only writes may come and go.
    for name, digest in old.get("files_beside_model", {}).items():
        if new["files_beside_model"].get(name, digest) != digest:
            yield f"{name}, which the model's code names, has changed"


def _has_other_moments(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    """Whether the stored tests used another moment statistic than the new ones would."""
    job, revision = old["job"], old.get("moments_revision", 1)
    tests = [job["test"], *job.get("study", {}).get("variants", {}).values()]
    if not any(test.get("statistic") in ("moments", "both") for test in tests):
        return False
    has_many_players = job["model"]["name"] == "entry" and len(job["model"]["players"]) > 2
    if revision < _FIRST_RELEASED_MOMENTS and not has_many_players:
        revision = _FIRST_RELEASED_MOMENTS
    return bool(revision != new["moments_revision"])


def require_same_work(folder: Folder, old: Mapping[str, Any], new: Mapping[str, Any]) -> None:
    """Refuse a job whose rows would not belong with the stored ones, and name each difference."""
    new = json.loads(json.dumps(new))
    old_job = _with_wider_ranges(old, new)
    changes = [*_differences(old_job, new["job"]), *_content_differences(old["fingerprint"], new["fingerprint"])]
    if old["kind"] == "run" and new["job"]["test"]["coverage"] == "each" and _targets(old) != _targets(new):
        changes.append("the combinations or quantities differ, and under test.coverage = 'each' each is in the test")
    if changes:
        raise InputError(
            f"{folder.shown} holds the results of a different job:\n  "
            + "\n  ".join(changes)
            + "\nUndo the change to resume, or choose another --out."
        )
    if _has_other_moments(old, new):
        raise InputError(
            f"{folder.shown} was begun under a revision whose moments for this model may differ, so new rows could not "
            "be mixed with the stored ones. Its results can still be read. Remove test.moments_revision if the job "
            "sets it, or choose another --out."
        )
    for name, version in new["versions"].items():
        if old["versions"].get(name, version) != version:
            log.warning("This folder was begun with %s %s, and this is %s.", name, old["versions"].get(name), version)
