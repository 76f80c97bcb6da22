"""From the job's `[parameters]` and the model's own ranges to the space that is searched."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from raysearch.errors import InputError, suggestion
from raysearch.job.settings import ParameterSettings
from raysearch.models.protocol import Parameter
from raysearch.models.view import Law
from raysearch.search.space import Space
from raysearch.store.schema import column_of

MOST_PARAMETERS = 100


def require_known(names: Iterable[str], known: Iterable[str], where: str) -> None:
    """Refuse a name that is not `known`. `where` says which part of the job gave it."""
    choices = list(known)
    for name in names:
        if name not in choices:
            raise InputError(f"{where} names '{name}', which is no parameter here. {suggestion(name, choices)}")


def feasible_theta(law: Law, values: Mapping[str, Any], where: str) -> dict[str, float]:
    """These values of all parameters as numbers, checked against the model's ranges and conditions."""
    require_known(values, law.parameters, where)
    theta = {}
    for name, parameter in law.parameters.items():
        try:
            theta[name] = float(values[name])
        except (TypeError, ValueError):
            raise InputError(f"{where}: {name} = {values[name]!r} is not a number. Give one.") from None
        if not (parameter.lower <= theta[name] <= parameter.upper and np.isfinite(theta[name])):
            raise InputError(
                f"{where}: {name} = {theta[name]} is outside the model's range. "
                f"Give a finite value from {parameter.lower} to {parameter.upper}."
            )
    for condition, slack in law.constraints(theta).items():
        if not slack >= 0:
            raise InputError(f"{where} is not feasible: {condition}. Change the values.")
    return theta


def whole_theta(law: Law, space: Space, values: Mapping[str, Any], where: str) -> dict[str, float]:
    """A feasible θ with these values, and start values where they are silent. Tied parameters move together."""
    given = dict(values)
    for name, leader in space.ties.items():
        if name in given and given.setdefault(leader, given[name]) != given[name]:
            raise InputError(f"{where} gives {name} and {leader} different values, and the job ties them. Give one.")
    return feasible_theta(law, space.tied({**space.values, **given}), where)


def parameter_space(law: Law, given: Mapping[str, ParameterSettings]) -> Space:
    """The free parameters with their starts and bounds, and the values of the others."""
    require_known(given, law.parameters, "[parameters]")
    given = {**given, **scale_setting(law, given)}
    for name in law.parameters:
        if name != column_of(name) and column_of(name) in law.parameters:
            raise InputError(f"'{name}' and '{column_of(name)}' would share a column of the results. Rename one.")
    ties = {name: _leader(name, law, given) for name, own in given.items() if own.same_as is not None}
    resolved: dict[str, dict[str, Any]] = {}
    for name, default in law.parameters.items():
        followers = [law.parameters[other] for other, leader in ties.items() if leader == name]
        own = given.get(name, ParameterSettings())
        resolved[name] = {"same_as": ties[name]} if name in ties else _resolve(name, own, default, followers)
    space = Space.from_settings(resolved)
    if space.dimension > MOST_PARAMETERS:
        raise InputError(
            f"The job has {space.dimension} free parameters, and the limit is {MOST_PARAMETERS}. Fix some."
        )
    feasible_theta(law, space.values, "The start in [parameters]")
    return replace(space, conditions=law.constraints)


def scale_setting(law: Law, given: Mapping[str, ParameterSettings]) -> dict[str, ParameterSettings]:
    """The parameter that is fixed to set the scale of all, if the model needs one and the job has fixed none."""
    name = law.sets_the_scale
    if name is None or any(settings.fixed for settings in given.values()):
        return {}
    require_known([name], law.parameters, "sets_the_scale")
    own = given.get(name, ParameterSettings())
    if own.fixed is not None or own.same_as is not None:
        return {}
    return {name: ParameterSettings(fixed=_resolve(name, own, law.parameters[name], [])["start"])}


def _leader(name: str, law: Law, given: Mapping[str, ParameterSettings]) -> str:
    """The parameter at the end of a chain of ties."""
    chain = [name]
    while (other := given.get(chain[-1], ParameterSettings()).same_as) is not None:
        require_known([other], law.parameters, f"parameters.{chain[-1]}.same_as")
        if other in chain:
            raise InputError(f"The ties {' → '.join([*chain, other])} go round in a circle. Remove one same_as.")
        chain.append(other)
    return chain[-1]


def _resolve(name: str, own: ParameterSettings, default: Parameter, followers: list[Parameter]) -> dict[str, float]:
    if own.fixed is not None:
        return {"fixed": own.fixed}
    lower = max(-np.inf if own.lower is None else own.lower, *(other.lower for other in (default, *followers)))
    upper = min(np.inf if own.upper is None else own.upper, *(other.upper for other in (default, *followers)))
    if not lower < upper:
        raise InputError(f"parameters.{name} has no room between {lower} and {upper}. Widen it, or use `fixed`.")
    start = min(max(default.start, lower), upper) if own.start is None else own.start
    if not lower <= start <= upper:
        raise InputError(f"parameters.{name} starts at {start}. Give a start from {lower} to {upper}.")
    return {"start": float(start), "lower": lower, "upper": upper, "scale": own.scale or default.scale or np.nan}
