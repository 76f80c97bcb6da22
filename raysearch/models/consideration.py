"""Discrete choice from an unobserved choice set of at least κ alternatives."""

import functools
import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import PositiveInt
from scipy.special import expit

from raysearch.errors import InputError, suggestion
from raysearch.job.table import Table
from raysearch.models.features import Named
from raysearch.models.long_table import LongTable
from raysearch.models.predictions import Discrete
from raysearch.models.protocol import Block, Model, Parameter, Theta, coefficients, distinct_parameters
from raysearch.support.arrays import Floats
from raysearch.support.rounding import rounding_error

MOST_ALTERNATIVES = 64
OUTSIDE = "the outside option"
_LEAD_STEPS = (-2.5, -1.5, -0.75, 0.0, 0.75)
_STEEPNESS = 4.0
_FARTHEST_LEAD = 10.0


class Consideration(Model):
    """Utility is Σ (COL + sd_COL·ν_COL)·attribute, plus a standard normal taste for each alternative if asked for.

    A row of `x` is each alternative's attributes in turn. The outcome marks the chosen alternative with a 1.
    An outside option comes last. Its attributes are 0, and the others then have a further one, `constant`, of 1.
    """

    narrow_sets = False

    def __init__(
        self,
        attributes: Sequence[str],
        random: str | Sequence[str] = (),
        kappa: PositiveInt = 2,
        individual: str = "individual",
        alternative: str = "alternative",
        chosen: str = "chosen",
        taste_shocks: bool = False,
        outside_option: bool = False,
        task: str | None = None,
    ) -> None:
        self._columns, self.random = list(attributes), [random] if isinstance(random, str) else list(random)
        self.attributes = attributes = [*attributes, "constant"] if outside_option else list(attributes)
        self.kappa, self.taste_shocks, self.outside_option, self.task = kappa, taste_shocks, outside_option, task
        self.individual, self.alternative, self.chosen = individual, alternative, chosen
        if not self._columns or not (self.random or taste_shocks):
            raise InputError("The consideration model needs model.attributes, and model.random to name one of them.")
        for name in self.random:
            if name not in attributes:
                raise InputError(f"model.random names '{name}', which is no attribute. {suggestion(name, attributes)}")
        self.parameters = distinct_parameters(
            [(name, Parameter()) for name in attributes] + [(f"sd_{name}", Parameter(1.0, 0.0)) for name in self.random]
        )

    def blocks(self, data: Table) -> list[Block]:
        """A block for each set of alternatives on offer, with a row for each choice."""
        choice = [self.individual] if self.task is None else [self.individual, self.task]
        advice = "If an individual makes several choices, name the column that tells them apart in model.task."
        most = MOST_ALTERNATIVES - self.outside_option
        menus = LongTable(data, choice, self.alternative, most, if_repeated=f"Keep one row for each. {advice}")
        chosen, attributes = data.flags(self.chosen).astype(np.float64), data.matrix(self._columns)
        data.require_apart([self.chosen], self._columns)
        fix = f"Set '{self.chosen}' to 1 in one row of each choice. {advice}"
        data.refuse(menus.total(chosen) > 1, "an individual chose more than one alternative", fix, *choice)
        if self.outside_option:
            attributes = np.column_stack([attributes, np.ones(len(data))])
        else:
            fix = f"If that is allowed, set model.outside_option = true. Otherwise set '{self.chosen}' to 1 in one row."
            data.refuse(menus.total(chosen) == 0, "an individual chose no alternative", fix, *choice)
        too_few = menus.total(np.ones(len(data))) + self.outside_option < self.kappa
        data.refuse(too_few, f"an individual has fewer than {self.kappa} alternatives", "Lower model.kappa.", *choice)
        shared = 0 if self.task is None else len(self.random)
        individuals = np.unique(data.labels(self.individual), return_inverse=True)[1]
        blocks = []
        for names, rows in menus.configurations.items():
            x, y, alternatives = attributes[rows], chosen[rows], list(names)
            if self.outside_option:
                x, y = np.pad(x, ((0, 0), (0, 1), (0, 0))), np.column_stack([y, 1 - y.sum(axis=1)])
                alternatives.append(OUTSIDE)
            shocks = len(self.random) + self.taste_shocks * len(alternatives)
            outcome_names, units = (
                [f"chose {name}" for name in alternatives],
                individuals[rows[:, 0]] if shared else None,
            )
            blocks.append(Block("+".join(names), x.reshape(len(x), -1), y, shocks, outcome_names, units, shared, rows))
        return blocks

    def blank_outcomes(self, data: Table) -> Mapping[str, ArrayLike]:
        """Everybody chooses the first alternative."""
        choices = pd.DataFrame({column: data.labels(column) for column in (self.individual, self.task) if column})
        return {self.chosen: (~choices.duplicated()).to_numpy(np.int64)}

    def outcomes_as_columns(self, block: Block, y: Floats) -> Mapping[str, ArrayLike]:
        """1 for the chosen alternative. The outside option has no row."""
        return {self.chosen: y[:, : y.shape[1] - self.outside_option].astype(np.int64)}

    def covariate_places(self, width: int) -> Mapping[str, Sequence[int]]:
        """An attribute's name stands for its value at every alternative but the outside option."""
        count = len(self.attributes)
        return {name: range(k, width - count * self.outside_option, count) for k, name in enumerate(self._columns)}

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
            utility += u[:, len(random) :]
        needed = np.sort(utility, axis=1)[:, self.kappa - 1]
        if self.outside_option:
            needed = np.maximum(needed, utility[:, -1])
        if not self.taste_shocks:  # with them, a tie has no probability
            needed = needed - _tie_error(menus, tastes)
        return Discrete(np.eye(utility.shape[1]), utility >= needed[:, None])

    def features(self, theta: Theta, x: Floats, y: Floats) -> Named:
        """The chosen alternative's attributes beside the others', and how unlikely θ makes it that it can be chosen."""
        menus, rows, chosen = x.reshape(len(x), -1, len(self.attributes)), np.arange(len(x)), y.argmax(axis=1)
        gaps = menus[rows, chosen][:, None] - menus  # (rows, alternatives, attributes)
        features = {}
        for place, name in enumerate(self.attributes):
            below, above = (gaps[:, :, place] > 0).sum(axis=1), (gaps[:, :, place] < 0).sum(axis=1)
            features[f"chosen {name} less the mean"] = gaps[:, :, place].mean(axis=1)
            features[f"chose the highest {name}"] = (above == 0) & (below > 0)
            features[f"chose the lowest {name}"] = (below == 0) & (above > 0)
            features[f"chose an extreme {name}"] = (below == 0) != (above == 0)
        deviations = np.array([theta[f"sd_{name}"] if name in self.random else 0.0 for name in self.attributes])
        spread = np.sqrt(gaps**2 @ deviations**2 + 2.0 * self.taste_shocks)
        lead = gaps @ coefficients(theta, "", self.attributes)
        # In standard deviations, how far the choice leads each other alternative. It must lead κ − 1 of them.
        leads = lead / (np.maximum(spread, np.abs(lead) / _FARTHEST_LEAD) + 1e-300)
        leads[rows, chosen] = -np.inf
        needed = np.sort(leads, axis=1)[:, -max(self.kappa - 1, 1)]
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
        return instruments


def _tie_error(menus: Floats, tastes: Floats) -> Floats:
    """For each menu, how far rounding can part two utilities that are equal, such as 0.1 + 0.2 and 0.3."""
    by_alternative = list(menus.transpose(1, 0, 2))
    least, greatest = (functools.reduce(pick, by_alternative) for pick in (np.minimum, np.maximum))
    size, spread = (np.einsum("mk,mk->m", terms, np.abs(tastes)) for terms in (np.abs(greatest), greatest - least))
    return rounding_error(size, spread)
