"""The measures of a game on a network: the action of those whom a change picks, and of those to whom it spills over."""

from collections.abc import Sequence

import numpy as np

from raysearch.models.networks.model import NetworkModel
from raysearch.models.protocol import Block
from raysearch.quantities.measures.outcomes import ANY_NUMBER, Limits, Measures

MULTIPLIER = "social multiplier"


class OfNetworks(Measures):
    """With more than two actions, the structures say which is taken.

    Attributes:
        of_others: The name of the mean action outside a counterfactual's `where`.
        of_everybody: That of the mean action within it and outside.
    """

    only_changes = (MULTIPLIER,)

    def _name_measures(self, blocks: Sequence[Block]) -> None:
        model = self._law.model
        assert isinstance(model, NetworkModel)
        (outcome,) = model.outcomes
        self._support = np.arange(model.actions, dtype=np.float64)[:, None]
        self.usual = {outcome: (0.0, model.actions - 1.0)}
        self.structures = [f"{outcome} = {action}" for action in range(model.actions)]
        self.of_others = f"{outcome} of the others"
        self.of_everybody = f"{outcome} of everybody"
        self.of_spillovers = (self.of_others, self.of_everybody)

    @property
    def limits(self) -> dict[str, Limits]:
        """Of every measure."""
        (of_action,) = self.usual.values()
        return super().limits | dict.fromkeys(self.of_spillovers, of_action) | {MULTIPLIER: ANY_NUMBER}
