"""From a job's search settings to its course."""

from collections.abc import Mapping, Sequence

from raysearch.arrays import Floats
from raysearch.job.settings import SearchSettings
from raysearch.search import aimed, paper
from raysearch.search.course import Course, Journal
from raysearch.search.endpoints import targets_of
from raysearch.search.space import Space


def resolve_search(settings: SearchSettings, job_seed: int) -> SearchSettings:
    defaults: dict[str, int] = {"seed": job_seed}
    if settings.method == "paper":
        defaults |= {"rounds": paper.ROUNDS, "rays": paper.RAYS}
    else:
        defaults["max_tests"] = aimed.BUDGET
    return settings.model_copy(update={key: value for key, value in defaults.items() if getattr(settings, key) is None})


def start_course(
    space: Space,
    starts: Sequence[Floats],
    combinations: Mapping[str, Mapping[str, float]],
    settings: SearchSettings,
    journal: Journal,
) -> Course:
    """`settings` are resolved."""
    if settings.method == "paper":
        return Course(space, paper.paper_plan(space, starts, settings), journal, settings.max_tests)
    search = aimed.AimedSearch(space, starts, targets_of(space, combinations), settings)
    return Course(search.space, search.plan(), journal, settings.max_tests)
