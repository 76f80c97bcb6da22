"""Discrete choice from an unobserved choice set of at least κ alternatives."""

import copy
import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PositiveInt
from scipy.special import expit

from raysearch.errors import InputError, suggestion
from raysearch.job.table import Table
from raysearch.models.consideration.layouts import ALTERNATIVE, OUTSIDE, Long, Wide
from raysearch.models.consideration.logit import log_probabilities
from raysearch.models.features import Named
from raysearch.models.members import MemberTable, coefficient_name
from raysearch.models.predictions import Discrete
from raysearch.models.protocol import Block, Model, Parameter, Theta, coefficients, distinct_parameters
from raysearch.models.shock_laws import LAWS
from raysearch.support.arrays import Flags, Floats
from raysearch.support.rounding import rounding_error

_CHOSE = "chose "
_LEAD_STEPS = (-2.5, -1.5, -0.75, 0.0, 0.75)
_STEEPNESS = 4.0
_FARTHEST_LEAD = 10.0
Kappa = Annotated[PositiveInt | Literal["all"], Field(union_mode="left_to_right")]


class Consideration(Model):
    """Utility is Σ (COL + sd_COL·ν_COL)·attribute, plus a taste shock for each alternative if asked for.

    A row of `x` is each alternative's attributes in turn. The outcome marks the chosen alternative with a 1.
    An outside option comes last. Its attributes are 0, and the others then have a further one, `constant`, of 1.
    """

    narrow_sets = False
    _counts_alternatives = False

    def __init__(
        self,
        attributes: Sequence[str],
        random: str | Sequence[str] = (),
        kappa: Kappa = 2,
        individual: str | None = None,
        alternative: str = "alternative",
        chosen: str = "chosen",
        taste_shocks: bool = False,
        outside_option: bool = False,
        task: str | None = None,
        shock_law: Literal["normal", "extreme_value"] | None = None,
        alternatives: Sequence[str | int] = (),
        constants: bool = False,
        outside_name: str | int = "none",
    ) -> None:
        names = list(dict.fromkeys(map(str, alternatives)))
        outside = str(outside_name) if outside_option else None
        if constants and not names:
            raise InputError("model.constants needs the alternatives' names. List them in model.alternatives.")
        form = Wide if any(ALTERNATIVE in column for column in (*attributes, chosen)) else Long
        self._layout = form(attributes, chosen, individual, alternative, task, names, outside)
        self.has_a_row_an_alternative = form is Long
        self._with_constants = names[1:] if constants else []
        self.attributes = [coefficient_name(column, ALTERNATIVE) for column in attributes]
        self.attributes += [f"alternative_{name}" for name in self._with_constants] + ["constant"] * outside_option
        self.random = [coefficient_name(own, ALTERNATIVE) for own in ([random] if isinstance(random, str) else random)]
        self.kappa = kappa
        self.outside_option = outside_option
        self.task = task
        self._sees_whole_menus = kappa == "all"
        self.individual = self._layout.person
        self.alternative = alternative
        self.chosen = chosen
        self.taste_shocks = taste_shocks or shock_law is not None
        self._law = LAWS[shock_law or "normal"]
        if not attributes or not (self.random or self.taste_shocks):
            raise InputError(
                "The consideration model needs model.attributes, and model.random to name one of them or "
                "model.taste_shocks = true."
            )
        for name in self.random:
            if name not in self.attributes:
                hint = suggestion(name, self.attributes)
                raise InputError(f"model.random names '{name}', which is no attribute. {hint}")
        self.parameters = distinct_parameters(
            [(name, Parameter()) for name in self.attributes]
            + [(f"sd_{name}", Parameter(1.0, 0.0)) for name in self.random]
        )
        self.sets_the_scale = None if self.taste_shocks else f"sd_{self.random[0]}"

    def blocks(self, data: Table) -> list[Block]:
        """A block for each set of alternatives on offer, with a row for each choice."""
        with data.if_a_column_is_missing(self._layout.advice):
            menus, choices = self._layout.read(data)
            is_panel = self.task is not None and bool(self.random)
            people = np.unique(data.labels(self.individual), return_inverse=True)[1] if is_panel else None
            return [self._block(menus, names, chosen, people) for names, chosen in choices.items()]

    def _block(self, menus: MemberTable, names: tuple[str, ...], chosen: Floats, people: np.ndarray | None) -> Block:
        rows = menus.configurations[names]
        alternatives = [*names, *[OUTSIDE] * self.outside_option]
        if len(alternatives) < self._considered(len(alternatives)):
            problem = f"an individual has fewer than {self.kappa} alternatives"
            shown = menus.unit_columns
            fix = 'Lower model.kappa, or set it to "all" if everybody considers their whole menu.'
            menus.data.refuse(np.isin(np.arange(len(menus.data)), rows), problem, fix, *shown)
        values = [menus.by_member(column, names) for column in self._layout.attributes]
        values += [np.equal(names, name) for name in self._with_constants] + [np.ones(1)] * self.outside_option
        x = np.stack(np.broadcast_arrays(*values), axis=2)
        if self.outside_option:
            x = np.pad(x, ((0, 0), (0, 1), (0, 0)))
            chosen = np.column_stack([chosen, 1 - chosen.sum(axis=1)])
        return Block(
            "+".join(names),
            x.reshape(len(x), -1),
            chosen,
            len(self.random) + self.taste_shocks * len(alternatives),
            [_CHOSE + name for name in alternatives],
            units=None if people is None else people[rows[:, 0]],
            shared_shocks=0 if people is None else len(self.random),
            rows=menus.rows(names),
        )

    def _considered(self, alternatives: int) -> int:
        """The fewest that somebody considers, of a menu of this size."""
        return alternatives if self.kappa == "all" else self.kappa

    def with_covariates(self, covariates: Sequence[Floats]) -> "Consideration":
        """A copy that knows whether κ is the size of every menu."""
        informed = copy.copy(self)
        sizes = {x.shape[1] // len(self.attributes) for x in covariates}
        informed._sees_whole_menus = all(self._considered(size) == size for size in sizes)
        return informed

    def for_estimates(self) -> "Consideration":
        """A copy whose instruments tell menus of different sizes apart, so that wide sets cannot offset narrow ones."""
        informed = copy.copy(self)
        informed._counts_alternatives = True
        return informed

    def provides(self, method: str) -> bool:
        """There is a likelihood if everybody considers their whole menu, under the logit's shocks."""
        if method == "log_likelihood":
            return self._sees_whole_menus and self._law is LAWS["extreme_value"]
        return super().provides(method)

    def log_likelihood(self, theta: Theta, x: Floats, y: Floats) -> Floats:
        """The logit's, averaged over any random coefficients. Each choice counts by itself, also in a panel."""
        menus = x.reshape(len(x), -1, len(self.attributes))
        means = (x.reshape(-1, len(self.attributes)) @ coefficients(theta, "", self.attributes)).reshape(y.shape)
        random = [self.attributes.index(name) for name in self.random]
        return log_probabilities(means, menus[:, :, random] * coefficients(theta, "sd_", self.random), y)

    def incomplete_rows(self, data: Table) -> Flags:
        """All rows of the individuals who lack an attribute anywhere."""
        with data.if_a_column_is_missing(self._layout.advice):
            return self._layout.incomplete_rows(data)

    def blank_outcomes(self, data: Table) -> Mapping[str, ArrayLike]:
        """Everybody chooses the first alternative."""
        with data.if_a_column_is_missing(self._layout.advice):
            return self._layout.blank(data)

    def outcomes_as_columns(self, block: Block, y: Floats) -> Mapping[str, ArrayLike]:
        """What was chosen, in the job's layout."""
        count = y.shape[1] - self.outside_option
        return self._layout.as_columns(self.alternatives_in(block)[:count], y[:, :count])

    def alternatives_in(self, block: Block) -> list[str]:
        """Their names, with any outside option last."""
        return [name.removeprefix(_CHOSE) for name in block.outcome_names]

    def covariate_places(self, width: int) -> Mapping[str, Sequence[int]]:
        """An attribute's name stands for its value at every alternative but the outside option."""
        count = len(self.attributes)
        pairs = zip(self._layout.attributes, self.attributes, strict=False)
        end = width - count * self.outside_option
        return {name: range(place, end, count) for place, names in enumerate(pairs) for name in names}

    def regressors(self, x: Floats) -> Mapping[str, Floats]:
        """Each attribute, less its value at the first alternative: only differences in utility matter."""
        menus = x.reshape(len(x), -1, len(self.attributes))
        # A difference that is only rounding has lost the size beside which it was small.
        differences = menus - menus[:, :1]
        differences[np.abs(differences) <= rounding_error(menus, 0.0)] = 0.0
        return dict(zip(self.attributes, differences.transpose(2, 0, 1), strict=True))

    def predict(self, theta: Theta, x: Floats, u: Floats) -> Discrete:
        """An alternative can be chosen when at least κ − 1 others are no better. An outside option is always seen."""
        tastes = np.tile(coefficients(theta, "", self.attributes), (len(x), 1))
        random = [self.attributes.index(name) for name in self.random]
        tastes[:, random] += coefficients(theta, "sd_", self.random) * u[:, : len(random)]
        menus = x.reshape(len(x), -1, len(self.attributes))
        utility = np.einsum("mak,mk->ma", menus, tastes)
        if self.taste_shocks:
            utility += self._law.from_normal(u[:, len(random) :])
        needed = np.sort(utility, axis=1)[:, self._considered(utility.shape[1]) - 1]
        if self.outside_option:
            needed = np.maximum(needed, utility[:, -1])
        if not self.taste_shocks:  # with them, a tie has no probability
            needed = needed - _tie_error(menus, tastes)
        return Discrete(np.eye(utility.shape[1]), utility >= needed[:, None])

    def features(self, theta: Theta, x: Floats, y: Floats) -> Named:
        """The chosen alternative's attributes beside the others', and how unlikely θ makes it that it can be chosen."""
        menus = x.reshape(len(x), -1, len(self.attributes))
        rows = np.arange(len(x))
        chosen = y.argmax(axis=1)
        gaps = menus[rows, chosen][:, None] - menus  # (rows, alternatives, attributes)
        features = {}
        for place, name in enumerate(self.attributes):
            below = (gaps[:, :, place] > 0).sum(axis=1)
            above = (gaps[:, :, place] < 0).sum(axis=1)
            features[f"chosen {name} less the mean"] = gaps[:, :, place].mean(axis=1)
            features[f"chose the highest {name}"] = (above == 0) & (below > 0)
            features[f"chose the lowest {name}"] = (below == 0) & (above > 0)
            features[f"chose an extreme {name}"] = (below == 0) != (above == 0)
        deviations = np.array([theta[f"sd_{name}"] if name in self.random else 0.0 for name in self.attributes])
        spread = np.sqrt(gaps**2 @ deviations**2 + 2.0 * self.taste_shocks * self._law.deviation**2)
        lead = gaps @ coefficients(theta, "", self.attributes)
        # In standard deviations, how far the choice leads each other alternative. It must lead κ − 1 of them.
        leads = lead / (np.maximum(spread, np.abs(lead) / _FARTHEST_LEAD) + 1e-300)
        leads[rows, chosen] = -np.inf
        needed = np.sort(leads, axis=1)[:, -max(self._considered(leads.shape[1]) - 1, 1)]
        for step in _LEAD_STEPS:
            features[f"the choice's lead is below {step:g}"] = expit(_STEEPNESS * (step - needed))
        return features

    def instruments(self, x: Floats) -> Named:
        """How each attribute varies over the menu, and how pairs of them vary together."""
        menus = x.reshape(len(x), -1, len(self.attributes))
        centred = menus - menus.mean(axis=1, keepdims=True)
        covariances = np.einsum("mak,mal->klm", centred, centred) / menus.shape[1]
        instruments = {f"spread of {name}": np.sqrt(covariances[k, k]) for k, name in enumerate(self.attributes)}
        for (k, first), (j, second) in itertools.combinations(enumerate(self.attributes), 2):
            instruments[f"covariance of {first} and {second}"] = covariances[k, j]
        if self._counts_alternatives:
            instruments["alternatives"] = np.full(len(x), float(menus.shape[1]))
        return instruments


def _tie_error(menus: Floats, tastes: Floats) -> Floats:
    """For each menu, how far rounding can part two utilities that are equal, such as 0.1 + 0.2 and 0.3."""
    by_alternative = list(menus.transpose(1, 0, 2))
    least, greatest = (functools.reduce(pick, by_alternative) for pick in (np.minimum, np.maximum))
    size, spread = (np.einsum("mk,mk->m", terms, np.abs(tastes)) for terms in (np.abs(greatest), greatest - least))
    return rounding_error(size, spread)
