"""Many ends at once: their walks side by side, and their rows of an estimate's document."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from raysearch.estimation.plans import Plan, together
from raysearch.estimation.profiles import SCORES, WIDEST, Profile, share_of_cut
from raysearch.estimation.tasks import Node
from raysearch.search.endpoints import AT_BOUND, AT_CONSTRAINT, AT_FAILURES, SETTLED

_MOST_ROUNDS = 3  # of starting each profile again from the others


def walk_all(profiles: Sequence[Profile], others: Sequence[Node], is_thorough: bool) -> Plan[None]:
    """Each is walked from the best fit, and again from any node that goes further: of another walk, or of `others`.

    If it `is_thorough`, that is repeated, all nodes are tried and not only the ends, and without one that goes further
    it is walked from the nearest. It all ends if a walk finds a better fit.
    """

    def has_found_better() -> bool:
        return any(profile.better for profile in profiles)

    yield from together([profile.walk() for profile in profiles], until=has_found_better)
    for number in range(_MOST_ROUNDS if is_thorough else 1):
        if has_found_better():
            break
        is_last_chance = number > 0 or not is_thorough
        nodes = {profile: profile.nodes[1:] if is_thorough else profile.at_the_cut() for profile in profiles}
        plans = [profile.start_again(_starts_beside(profile, nodes, others), is_last_chance) for profile in profiles]
        if not any((yield from together(plans, until=has_found_better))):
            break


def _starts_beside(profile: Profile, nodes: Mapping[Profile, Sequence[Node]], others: Sequence[Node]) -> list[Node]:
    """The nodes that other walks have found within their intervals."""
    starts = [*others, *(node for other, own in nodes.items() if other is not profile for node in own)]
    return [node for node in starts if share_of_cut(node, WIDEST) <= 1]


def document_of(profiles: Sequence[Profile], shifts: Sequence[float]) -> dict[str, Any]:
    """Their ends, each moved by its shift, and their failures."""
    ends: dict[str, dict[str, Any]] = {}
    for profile, shift in zip(profiles, shifts, strict=True):
        name, sign, _ = profile.end
        ends.setdefault(name, {})["upper" if sign > 0 else "lower"] = _tabulated(profile, shift)
    errors = [error for profile in profiles for error in profile.errors]
    return {
        "ends": ends,
        "failures": sum(profile.failures for profile in profiles),
        "first_failure": errors[0] if errors else None,
    }


def _tabulated(profile: Profile, shift: float) -> dict[str, Any]:
    """An end's row of the document. A linear function's limit moves with it, and a quantity's does not."""
    sign = profile.end.sign
    status = profile.status
    if not profile.nodes:
        return {"best": None, "values": [None] * len(SCORES), "limit": None, "status": AT_FAILURES, "is_bound": False}
    heights = np.maximum.accumulate([profile.height_at(score) for score in SCORES])
    is_at_bound = heights[-1] == profile.limit < math.inf
    furthest = profile.limit + (0.0 if profile.end.weights is None else sign * shift)
    heights = np.where(heights == profile.limit, furthest, np.minimum(heights + sign * shift, furthest))
    is_held = status in (AT_CONSTRAINT, AT_FAILURES)
    limit = heights[-1] if is_held else furthest
    if status == AT_CONSTRAINT and not profile.nodes[-1].is_walled:
        status = SETTLED
    best, limit, *values = (finite_or_none(float(sign * height)) for height in (heights[0], limit, *heights))
    return {
        "best": best,
        "values": values,
        "limit": limit,
        "status": AT_BOUND if is_at_bound else status,
        "is_bound": not is_held and math.isfinite(profile.limit),
    }


def finite_or_none(value: Any) -> Any:
    """For a document, which has no infinite numbers."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
