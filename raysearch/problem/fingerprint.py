"""What a manifest keeps of a job and its data, so that a resumed run can tell whether they have changed."""

import hashlib
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from raysearch.job.table import Table
from raysearch.models.protocol import Block
from raysearch.uris import shown


def portable(job: dict[str, Any]) -> dict[str, Any]:
    """The job without credentials, and without the folders of users' files, which change with each submission."""
    if "data" in job:
        job["data"]["path"] = shown(job["data"]["path"])
    if isinstance(job["model"].get("links"), str):
        job["model"]["links"] = shown(job["model"]["links"])
    for quantity in job.get("quantities", {}).values():
        if "function" in quantity:
            quantity["function"] = os.path.basename(quantity["function"])
    for settings in job.get("counterfactuals", {}).values():
        settings["data"] = settings["data"] and os.path.basename(shown(settings["data"]))
    if "sample" in job.get("study", {}):
        job["study"]["sample"] = os.path.basename(job["study"]["sample"])
    name = job["model"]["name"]
    return job | {"model": job["model"] | {"name": os.path.basename(name)}}


def fingerprint(table: Table | None, blocks: Sequence[Block]) -> dict[str, Any]:
    """Digests that depend on the data's content, not on its file's form or order."""
    digest = hashlib.sha256()
    for block in blocks:
        # Single precision forgives the last bits of standardised columns, which can differ between machines.
        with np.errstate(over="ignore"):
            values = np.hstack([block.covariates, block.outcomes]).astype(np.float32)
        digest.update(repr(values.shape).encode() + values.tobytes())
        if block.units is not None:
            digest.update(block.units.astype(np.int64).tobytes())
        if block.network is not None:
            digest.update(block.network.as_bytes())
    return {
        "rows": len(table) if table else 0,
        "columns": dict(sorted(table.digests.items())) if table else {},
        "blocks": digest.hexdigest()[:32],
    }
