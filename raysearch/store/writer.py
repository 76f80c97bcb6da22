"""A driver's hold on a run or study folder."""

import logging
import time
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from types import TracebackType
from typing import Any

import pyarrow as pa

from raysearch.errors import InputError, StoreError
from raysearch.store import lock
from raysearch.store.folder import Folder, LocalFolder
from raysearch.store.manifest import (
    ends_that_stand,
    needs_new_plan,
    package_versions,
    read_manifest,
    require_same_inputs,
    require_same_targets,
    version_changes,
)
from raysearch.store.parts import PartTable
from raysearch.store.schema import ENDS, FORMAT, MANIFEST, QUANTITIES, STATUS
from raysearch.uris import without_credentials

log = logging.getLogger("raysearch")
# Given a writer and the stored manifest, it computes some stored rows again, and raises if they differ.
# It returns any entries that the new manifest needs for what it has found.
Recheck = Callable[["Writer", Mapping[str, Any]], Mapping[str, Any]]
_PREPARATIONS = ("rays", "parameter_free")
_STATUS_SECONDS = 30  # between rewrites of a running search's status


class Writer:
    """Use as a context: leaving it stores what is pending, records how the work ended, and unlocks."""

    def __init__(
        self,
        folder: Folder,
        kind: str,
        description: Mapping[str, Any],
        schemas: Mapping[str, pa.Schema],
        recheck: Recheck = lambda writer, stored: {},
    ) -> None:
        """Raises, and leaves the folder as it is, if that holds the results of another job."""
        self.folder = folder
        self.before_unlocking: Callable[[], None] = lambda: None
        self.tables = {name: PartTable(folder, name, schema) for name, schema in schemas.items()}
        self.status: dict[str, Any] = {"state": "running", "reason": ""}
        self._interval = 1.0 if isinstance(folder, LocalFolder) else 2.0
        self._flushed = self._began = time.monotonic()
        manifest = {"format": FORMAT, "kind": kind, **description}
        manifest["versions"] = package_versions()
        if read_manifest(folder, kind) is None:
            self._require_unused()
        self._lock = lock.acquire(folder)
        try:
            self._open(manifest, recheck)
        except BaseException:
            self._lock.release()
            raise

    def _require_unused(self) -> None:
        names = {name for name in self.folder.names() if not name.startswith(".")}
        # A driver killed while it made the folder leaves empty tables and nothing else.
        if names - self.tables.keys() or any(self.tables[name].has_rows() for name in names):
            raise InputError(f"{self.folder.shown} holds other files and no {MANIFEST}. Choose a new or empty folder.")

    def holds_results(self) -> bool:
        """Whether any table has a row that is more than a preparation."""
        return any(table.has_rows() for name, table in self.tables.items() if name not in _PREPARATIONS)

    def _open(self, manifest: dict[str, Any], recheck: Recheck) -> None:
        stored = read_manifest(self.folder, manifest["kind"])
        # A job that failed before its first result may be corrected and run in the same folder.
        if stored is None or not self.holds_results():
            for table in self.tables.values():
                table.create()
        else:
            require_same_inputs(self.folder, stored, manifest)
            if manifest["kind"] == "run":
                require_same_targets(self.folder, stored, manifest)  # first, since other targets give other margins
            manifest |= recheck(self, stored)
            for change in version_changes(stored):
                log.warning("%s gives the same numbers as before. %s", self.folder.shown, change)
            manifest["versions"] = stored["versions"]
            if manifest["kind"] == "run":
                require_same_targets(self.folder, stored, manifest)  # the check may have found an edited quantity
                manifest |= self._plan_after(stored, manifest)
            if QUANTITIES in self.tables and not self.tables[QUANTITIES].exists():
                self.tables[QUANTITIES].create()
        earlier = self.folder.read_json(STATUS) or {}
        self._earlier_seconds = earlier.get("seconds", 0.0)
        self.was_cut_off = earlier.get("state") == "running"
        self.manifest = manifest
        self.folder.write_json(MANIFEST, manifest)
        self._write_status()

    def _plan_after(self, stored: Mapping[str, Any], manifest: Mapping[str, Any]) -> dict[str, Any]:
        """Where the search's plan begins, or None for a new one, and which ends it need not search for again."""
        kept = stored.get("kept_ends", {})
        if not needs_new_plan(stored, manifest):
            return {"first_stage": stored.get("first_stage", 0), "kept_ends": kept}
        ends = ends_that_stand(self.folder.read_json(ENDS) or {}, stored, manifest)
        self.folder.write_json(ENDS, ends)
        if (self.folder.read_json(STATUS) or {}).get("reason") == "settled":
            kept = ends
        return {"first_stage": None, "kept_ends": ends_that_stand(kept, stored, manifest)}

    def add_table(self, name: str, schema: pa.Schema) -> PartTable:
        """Take on a table that only some folders have, and create it if this one does not."""
        self.tables[name] = table = PartTable(self.folder, name, schema)
        if not table.exists():
            table.create()
        return table

    def amend_manifest(self, **entries: Any) -> None:
        """Change these entries of the manifest."""
        self.manifest |= entries
        self.write_json(MANIFEST, self.manifest)

    def _write_status(self) -> None:
        self._status_written = time.monotonic()
        seconds = round(self._earlier_seconds + self._status_written - self._began, 1)
        self.write_json(
            STATUS, self.status | {"seconds": seconds, "updated": datetime.now(UTC).isoformat("T", "seconds")}
        )

    def write_json(self, name: str, document: Any) -> None:
        """Write one of the folder's documents, if the folder is still this driver's."""
        self._lock.check()
        self.folder.write_json(name, document)

    def flush(self) -> None:
        """Store all pending rows."""
        # Rays go first: a stored evaluation must never lack the plan it came from.
        for name in sorted(self.tables, key=lambda name: name != "rays"):
            if self.tables[name].has_pending:
                self._lock.check()
                self.tables[name].flush()
        self._flushed = time.monotonic()
        if self._flushed - self._status_written > _STATUS_SECONDS:
            self._write_status()

    def flush_if_due(self) -> None:
        """Flush, if the last flush is a second or two old."""
        if time.monotonic() - self._flushed >= self._interval:
            self.flush()

    def __enter__(self) -> "Writer":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        if isinstance(error, KeyboardInterrupt | SystemExit):
            self.status |= {"state": "stopped", "reason": "interrupted"}
        elif error is not None:
            self.status |= {"state": "failed", "reason": without_credentials(str(error) or repr(error))[:2000]}
            self.folder.gives_up = lambda: True
        try:
            try:
                self.flush()
            finally:
                self._write_status()
            self.before_unlocking()
        except StoreError:
            if error is None:
                raise
        finally:
            self._lock.release()
