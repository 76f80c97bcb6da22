"""Intervals for quantities. They start from what a finished estimate has stored, so nothing is fitted again."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from raysearch.errors import NumericalError
from raysearch.estimation import tasks
from raysearch.estimation.descent import Place
from raysearch.estimation.ends import document_of, walk_all
from raysearch.estimation.estimator import Anchor, End, Estimator
from raysearch.estimation.plans import Failed, Plan, Task, do
from raysearch.estimation.profiles import USUAL, WIDEST, Profile
from raysearch.estimation.tasks import Node
from raysearch.quantities.families import Family, Member

_USUAL_ALPHA = 0.05
_ARRAYS = ("point", "axes", "units", "misses")


def basis_of(anchor: Anchor, best: Place, profiles: Sequence[Profile]) -> dict[str, Any]:
    """For the document: the criterion, the best fit, and the point nearest each parameter's end."""
    ends = [node for profile in profiles for node in profile.at_the_cut()]
    starts = [{"point": node.place.point.tolist(), "law": [node.excess, node.scale, node.degrees]} for node in ends]
    return {
        "anchor": [list(part) if isinstance(part, tuple) else part for part in anchor],
        "best": {key: getattr(best, key).tolist() for key in _ARRAYS} | {"value": best.value},
        "starts": starts,
    }


def best_fit_in(basis: Mapping[str, Any]) -> tuple[Anchor, Place]:
    """What `basis_of` was given."""
    anchor = Anchor._make(tuple(part) if isinstance(part, list) else part for part in basis["anchor"])
    arrays: dict[str, Any] = {key: np.array(basis["best"][key], dtype=np.float64) for key in _ARRAYS}
    return anchor, Place(**arrays, value=basis["best"]["value"])


def plan_of_quantities(
    estimator: Estimator, basis: Mapping[str, Any], names: Sequence[str], alpha: float
) -> Plan[dict[str, Any]]:
    """The ends of these quantities, and their failures. A table's are shown only at the level 1 − `alpha`."""
    anchor, place = best_fit_in(basis)
    best = yield from do(tasks.centre, anchor, place)
    if isinstance(best, Failed):
        raise NumericalError(f"The estimate failed at its best fit. {best.message}")
    best = best._replace(may_move=False)

    profiles = []
    for name in names:
        quantity = estimator.quantities[name]
        limits = quantity.limits if isinstance(quantity, Member) else (-math.inf, math.inf)
        needs_95 = isinstance(quantity, Member) and alpha >= _USUAL_ALPHA and estimator.sample.cluster_count is None
        for sign, limit in zip((-1.0, 1.0), limits, strict=True):
            end = End(name, sign, None)
            profiles.append(
                Profile(anchor, best, end, sign * limit, estimator.sample.size, USUAL if needs_95 else WIDEST)
            )
    starts = [Node(best.place._replace(point=np.array(start["point"])), *start["law"]) for start in basis["starts"]]
    yield from walk_all(profiles, starts, is_thorough=False)
    return document_of(profiles, (yield from _corrections(estimator, names, place)))


def _corrections(estimator: Estimator, names: Sequence[str], best: Place) -> Plan[list[float]]:
    """Of each end in turn, for the noise in its simulation. One task serves a whole family."""
    members = [quantity for name in names if isinstance(quantity := estimator.quantities[name], Member)]
    examples: dict[Family, str] = {member.family: member.name for member in members}
    found = (yield [Task(tasks.correction, (name, best.point)) for name in examples.values()]) if examples else []
    by_family = {family: own for family, own in zip(examples, found, strict=True) if not isinstance(own, Failed)}
    by_name = {member.name: by_family[member.family][member.row] for member in members if member.family in by_family}
    return [float(shift) for name in names for shift in by_name.get(name, (0.0, 0.0))]
