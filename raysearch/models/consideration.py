"""Discrete choice from an unobserved choice set of at least κ alternatives."""

from collections.abc import Sequence

import numpy as np
from pydantic import PositiveInt

from raysearch.arrays import Floats
from raysearch.errors import InputError, suggestion
from raysearch.job.table import Table
from raysearch.models.panel import Panel
from raysearch.models.predictions import Discrete
from raysearch.models.protocol import Block, Model, Parameter, Theta, coefficients, distinct_parameters

MOST_ALTERNATIVES = 64


class Consideration(Model):
    """Utility is Σ (COL + sd_COL·ν_COL)·attribute, plus a standard normal taste for each alternative if asked for.

    A row of `x` is each alternative's attributes in turn. The outcome marks the chosen alternative with a 1.
    """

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
