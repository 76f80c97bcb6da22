"""From a job's search settings to its schedule."""

import functools
from collections.abc import Sequence

from raysearch.job.settings import SearchSettings
from raysearch.search import options, paper
from raysearch.search.aimed import AimedSearch
from raysearch.search.endpoints import Target
from raysearch.search.schedule import Journal, Schedule
from raysearch.search.start import Outset


def resolve_search(settings: SearchSettings, job_seed: int) -> SearchSettings:
    """Fill in the defaults that depend on the method."""
    defaults: dict[str, int] = {"seed": job_seed}
    if settings.method == "paper":
        defaults |= {"rounds": paper.ROUNDS, "rays": paper.RAYS}
    else:
        defaults["max_tests"] = options.BUDGET
    return settings.model_copy(update={key: value for key, value in defaults.items() if getattr(settings, key) is None})


def start_schedule(outset: Outset, targets: Sequence[Target], settings: SearchSettings, journal: Journal) -> Schedule:
    """`settings` are resolved."""
    if settings.method == "paper":
        return Schedule(
            outset.space, functools.partial(paper.paper_plan, outset, settings), journal, settings.max_tests
        )
    search = AimedSearch(outset, targets, settings, journal.kept_ends)
    return Schedule(outset.space, search.plan, journal, settings.max_tests, search.ends)
