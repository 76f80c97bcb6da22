"""The measures that any model has: each outcome, and the share of each of a few discrete ones."""

from collections.abc import Sequence

import numpy as np

from raysearch.errors import InputError
from raysearch.models.predictions import Discrete, Listed
from raysearch.models.protocol import Block, Theta
from raysearch.models.restructuring import Restructuring
from raysearch.models.view import Law
from raysearch.support.arrays import Floats, Ints

Limits = tuple[float, float]
SHARE: Limits = (0.0, 1.0)
ANY_NUMBER: Limits = (-np.inf, np.inf)
MOST_STRUCTURES = 16


class Measures:
    """A *measure* is a function of one observation's outcome. It is NaN where it has no meaning.

    Attributes:
        usual: The limits of each measure that a table has by default.
        structures: The names of shares that part all outcomes between them, if there are few.
        of_spillovers: The names of those that a counterfactual adds if its `where` leaves some observations out.
        only_changes: The names of those that have no value before or after.
        players: Those that can be removed or merged.
        new_shocks: How many further shocks a merged firm draws.
        of_members: For long data in which each member's covariate has an effect of its own: the members' column.
    """

    players: Sequence[str] = ()
    structures: Sequence[str] = ()
    of_spillovers: Sequence[str] = ()
    only_changes: Sequence[str] = ()
    new_shocks = 0
    of_members: str | None = None

    def __init__(self, law: Law, blocks: Sequence[Block], restructuring: Restructuring) -> None:
        self._law = law
        self._restructuring = restructuring
        self.usual: dict[str, Limits] = {}
        self._name_measures(blocks)

    def _name_measures(self, blocks: Sequence[Block]) -> None:
        self.usual = {name: ANY_NUMBER for block in blocks for name in block.named_outcomes()}
        block = blocks[0]
        if any(other.named_outcomes() != block.named_outcomes() for other in blocks):
            return
        shocks = self._law.standard_shocks(np.random.default_rng(0), 1, block.shocks)
        starts = {name: parameter.start for name, parameter in self._law.parameters.items()}
        sets = self._law.predict(starts, block.covariates[:1], shocks, block.outcomes.shape[1])
        if not isinstance(sets, Discrete):
            return
        self._support = sets.support
        for name, column in zip(self.usual, sets.support.T, strict=True):
            self.usual[name] = float(column.min()), float(column.max())
        if len(sets.support) <= MOST_STRUCTURES:
            cells = (
                [f"{name} = {value:g}" for name, value in zip(self.usual, row, strict=True)] for row in sets.support
            )
            self.structures = list(map(", ".join, cells))

    @property
    def limits(self) -> dict[str, Limits]:
        """Of every measure."""
        return self.usual | dict.fromkeys(self.structures, SHARE)

    @property
    def of_effects(self) -> list[str]:
        """The measures whose effects are shown by default. Two structures would repeat the one outcome."""
        return [*self.usual, *(self.structures if len(self.structures) > 2 else [])]

    @property
    def of_goodness(self) -> list[str]:
        """The measures that the data show."""
        return [*self.structures, *self.usual]

    def players_in(self, block: Block) -> Sequence[str]:
        """Its potential entrants."""
        return ()

    def idle_parameters(self, block: Block) -> Sequence[str]:
        """Those that only concern players whom this block lacks."""
        return ()

    def law(self, block: Block, is_restructured: bool) -> Law:
        """That which predicts the `y` of `values` in this block."""
        return self._law

    def width(self, block: Block) -> int:
        """Of that `y`."""
        return block.outcomes.shape[1]

    def probabilities(self, law: Law, theta: Theta, x: Floats) -> tuple[Discrete, Floats]:
        """Of the sets, if the law `is_exact`."""
        return law.probabilities(theta, x)

    def is_exact(self, law: Law) -> bool:
        """Whether means need no simulation."""
        return law.has_probabilities

    def values(self, block: Block, y: Floats) -> dict[str, Floats]:
        """Of the measures that this block has."""
        found = dict(zip(block.named_outcomes(), y.T, strict=True))
        for place, name in enumerate(self.structures):
            found[name] = np.isclose(y, self._support[place]).all(axis=1)
        return found

    def discrete_part(self, block: Block, y: Floats) -> Ints | None:
        """Numbers that tell the equilibria of one game apart, or None if only their whole outcomes do."""
        return None

    def identities(self, block: Block, y: Floats) -> Ints | None:
        """The same across a merger, in which either part stands for the merged firm."""
        return None

    def observed(self, block: Block) -> Listed:
        """For each observation, the `y` that the data allow."""
        return Listed(block.outcomes, np.arange(len(block) + 1))

    def shocks_behind(self, theta: Theta, x: Floats, y: Floats, shocks: Floats) -> Floats:
        """The shocks, with any that the observed outcomes `y` reveal put in their place."""
        return shocks

    def covariates(self, columns: Sequence[str]) -> dict[str, list[str]]:
        """Of the columns that the model reads, those that move together in each effect."""
        return {column: [column] for column in columns}

    def require_players(self, name: str) -> None:
        """Refuse a removal or a merger that this model cannot have. `name` is the counterfactual's."""
        remove, merge, _ = self._restructuring
        if (remove or merge) and not self.players:
            raise InputError(f"{name}: only `entry` and `airline` have players to remove or merge. Use `change`.")
