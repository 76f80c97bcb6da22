"""The manifest: what a folder's rows are results of, and whether a job may add to them."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from importlib import metadata
from typing import Any

from raysearch.errors import InputError, StoreError
from raysearch.search.endpoints import outline_name
from raysearch.search.space import Space
from raysearch.store.folder import Folder
from raysearch.store.schema import FORMAT, MANIFEST
from raysearch.support.version import VERSION

_PACKAGES = ("raysearch", "numpy", "scipy", "numba", "lap", "clarabel", "pyarrow")
# These say how far to go, what to show, or where the data are kept. They change no stored row.
_MAY_CHANGE = (
    "data",
    "model.links",
    "truth",
    "search.rounds",
    "search.max_tests",
    "search.first_point_tests",
    "study.replications",
    "study.revision",
    "search.outlines",
    "search.give_up_after",
    "combinations",
    "quantities",
    "counterfactuals",
    "report",
    "estimate",
)
_ADDED_TEST_KEYS = {"statistic": "transport", "tolerance": 0.0, "omit_features": []}  # as format 1 implies them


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
        version = int(manifest["format"])
        found = manifest["kind"]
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
    if "tolerance" in (search := manifest.get("job", {}).get("search", {})):  # as earlier releases called it
        search["precision"] = search.pop("tolerance")
    return manifest


def kind_of_folder(folder: Folder) -> str | None:
    """As its manifest says, if that can be read."""
    try:
        return json.loads(folder.read(MANIFEST) or "")["kind"]
    except (ValueError, KeyError, TypeError):
        return None


def _targets(manifest: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The combinations and the job's own quantities, each with its definition."""
    combinations = [(name, json.dumps(own, sort_keys=True)) for name, own in manifest["job"]["combinations"].items()]
    in_tables = names_in_tables(manifest)
    return combinations + [pair for pair in manifest.get("definitions", {}).items() if pair[0] not in in_tables]


def names_in_tables(description: Mapping[str, Any]) -> set[str]:
    """The quantities that belong to a counterfactual or another table of their own."""
    return {name for table in description.get("tables", {}).values() for name in table["rows"]}


def _aims(manifest: Mapping[str, Any]) -> dict[str, str]:
    """What the search aims at, by name, each with its definition."""
    job = manifest["job"]
    parameters = Space.from_settings(job["parameters"]).reported(job.get("report"))
    outlines = [outline_name(*pair) for pair in job["search"].get("outlines") or []]
    return dict.fromkeys([*parameters, *outlines], "") | dict(_targets(manifest)) | manifest.get("definitions", {})


def needs_new_plan(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    """Whether the search has other aims than those for which the stored stages were planned."""
    return list(_aims(old).items()) != list(_aims(new).items())


def ends_that_stand(ends: Mapping[str, Any], old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a run's `ends` whose meaning the new job leaves as it was."""
    changed = {name for name, definition in _aims(old).items() if _aims(new).get(name) != definition}
    return {aim: end for aim, end in ends.items() if aim.split(" ", 1)[1] not in changed}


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
        yield "the data or the links, as the model reads them, differ"


def refuse_other_work(folder: Folder, changes: Sequence[str], fix: str = "Undo the change") -> None:
    """If there are any `changes`, the job's rows would not belong with the stored ones."""
    if changes:
        raise InputError(
            f"{folder.shown} holds the results of a different job:\n  "
            + "\n  ".join(changes)
            + f"\n{fix} to resume, or choose another --out. The stored results can still be read."
        )


def changed_inputs(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """A clause for each setting, and for the data, if it differs between two descriptions of a job."""
    new = json.loads(json.dumps(new))
    return [*_differences(old["job"], new["job"]), *_content_differences(old["fingerprint"], new["fingerprint"])]


def require_same_inputs(folder: Folder, old: Mapping[str, Any], new: Mapping[str, Any]) -> None:
    """Refuse other settings or data than the folder's, and name each difference."""
    changes = changed_inputs(old, new)
    statistic = old["job"].get("test", {}).get("statistic")
    if statistic == new["job"].get("test", {}).get("statistic"):
        refuse_other_work(folder, changes)
    else:  # the job may never have named it
        refuse_other_work(folder, changes, f'Put statistic = "{statistic}" under [test], and undo any other change,')


def require_same_targets(folder: Folder, old: Mapping[str, Any], new: Mapping[str, Any]) -> None:
    """Refuse other combinations or quantities than a run's, if they are part of its test."""
    if new["job"]["test"]["coverage"] == "each" and _targets(old) != _targets(new):
        change = "the combinations or quantities differ, and under test.coverage = 'each' each is in the test"
        refuse_other_work(folder, [change])


def version_changes(old: Mapping[str, Any]) -> list[str]:
    """A sentence for each package whose version is not the one that began the folder."""
    return [
        f"It was begun with {name} {old['versions'][name]}, and this is {version}."
        for name, version in package_versions().items()
        if old["versions"].get(name, version) != version
    ]


def key_of(inputs: Any) -> str:
    """A name for the work that this release does on these settings and data."""
    return hashlib.sha256(json.dumps([inputs, VERSION], sort_keys=True).encode()).hexdigest()[:32]
