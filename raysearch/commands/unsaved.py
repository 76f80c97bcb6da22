"""A run that is given no folder. It borrows one in the user's cache until it has finished, so that it can resume."""

import hashlib
import json
import shutil

from raysearch.commands.driver import run_search
from raysearch.commands.estimating import description
from raysearch.problem import Problem
from raysearch.results.region import Region
from raysearch.runtime.session import Session
from raysearch.store.folder import LocalFolder, MemoryFolder, copy_folder
from raysearch.support.locations import user_cache
from raysearch.support.version import VERSION


def run_unsaved(problem: Problem, session: Session, show_progress: bool) -> Region:
    """The region, with its folder in memory."""
    key = hashlib.sha256(json.dumps([description(problem), VERSION], sort_keys=True).encode()).hexdigest()[:32]
    borrowed, kept = LocalFolder(str(user_cache() / "runs" / key)), MemoryFolder()
    run_search(problem, borrowed, session, show_progress)
    copy_folder(borrowed, kept)
    if (region := Region(kept)).state == "finished":
        shutil.rmtree(borrowed.path, ignore_errors=True)
    return region
