"""Discrete choice from an unobserved choice set of at least κ alternatives."""

import itertools
from collections.abc import Sequence

import numpy as np
from pydantic import PositiveInt
from scipy.special import expit

from raysearch.arrays import Floats
from raysearch.errors import InputError, suggestion
from raysearch.job.table import Table
from raysearch.models.features import Named
from raysearch.models.panel import Panel
from raysearch.models.predictions import Discrete
from raysearch.models.protocol import Block, Model, Parameter, Theta, coefficients, distinct_parameters

MOST_ALTERNATIVES = 64
_LEAD_STEPS = (-2.5, -1.5, -0.75, 0.0, 0.75)
_STEEPNESS = 4.0
_FARTHEST_LEAD = 10.0


class Consideration(Model):
    """Utility is Σ (COL + sd_COL·ν_COL)·attribute, plus a standard normal taste for each alternative if asked for.

    A row of `x` is each alternative's attributes in turn. The outcome marks the chosen alternative with a 1.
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
    ) -> None:
        self.attributes, self.random = list(attributes), [random] if isinstance(random, str) else list(random)
        self.kappa, self.taste_shocks = kappa, taste_shocks
        self.individual, self.alternative, self.chosen = individual, alternative, chosen
        if not attributes or not (self.random or taste_shocks):
            raise InputError("The consideration model needs model.attributes, and model.random to name one of them.")
        for name in self.random:
            if name not in attributes:
                raise InputError(f"model.random names '{name}', which is no attribute. {suggestion(name, attributes)}")
        self.parameters = distinct_parameters(
            [(name, Parameter()) for name in attributes] + [(f"sd_{name}", Parameter(1.0, 0.0)) for name in self.random]
        )

    def blocks(self, data: Table) -> list[Block]:
        panel = Panel(data, self.individual, self.alternative, MOST_ALTERNATIVES)
        chosen, attributes = data.flags(self.chosen).astype(np.float64), data.matrix(self.attributes)
        data.refuse(
            panel.total(chosen) != 1,
            "an individual did not choose exactly one alternative",
            f"Set '{self.chosen}' to 1 in one row for each individual.",
            self.individual,
        )
        data.refuse(
            panel.total(np.ones(len(data))) < self.kappa,
            f"an individual has fewer than {self.kappa} alternatives",
            "Lower model.kappa.",
            self.individual,
        )
        return [
            Block(
                "+".join(names),
                attributes[rows].reshape(len(rows), -1),
                chosen[rows],
                len(self.random) + self.taste_shocks * len(names),
                [f"chose {name}" for name in names],
            )
            for names, rows in panel.configurations.items()
        ]

    def predict(self, theta: Theta, x: Floats, u: Floats) -> Discrete:
        """An alternative can be chosen when at least κ − 1 others are no better."""
        tastes = np.tile(coefficients(theta, "", self.attributes), (len(x), 1))
        random = [self.attributes.index(name) for name in self.random]
        tastes[:, random] += coefficients(theta, "sd_", self.random) * u[:, : len(random)]
        utility = np.einsum("mak,mk->ma", x.reshape(len(x), -1, len(self.attributes)), tastes)
        if self.taste_shocks:
            utility += u[:, len(random) :]
        least = np.sort(utility, axis=1)[:, self.kappa - 1 : self.kappa]
        return Discrete(np.eye(utility.shape[1]), utility >= least)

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
