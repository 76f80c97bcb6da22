"""The same observations before and after a change, with the same shocks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from numpy.typing import ArrayLike

from raysearch.models.protocol import Block
from raysearch.models.restructuring import Restructuring
from raysearch.support.arrays import Flags, Floats

# What is assumed of a changed market's outcome. "any": nothing. "fixed": the market ranks equilibria the same way
# before and after. "kept": the outcome stays while it is an equilibrium.
Hold = Literal["any", "fixed", "kept"]


class Part(NamedTuple):
    """Some observations of one block, or a whole network.

    A difference between after and before is multiplied by its scale.
    """

    block: Block
    after: Floats  # the covariates
    weights: Floats
    scales: Floats
    is_changed: bool = False  # in its covariates, or by the restructuring
    is_idle: bool = False  # whether, by the model's word, no changed parameter affects it
    idle_people: Flags | None = None  # the same of each person of a network, which is one part


@dataclass(frozen=True)
class Contrast:
    """Plain data from which any process computes the same bounds.

    Attributes:
        parts: The observations.
        blocks: One observation of each of the job's blocks, from which the measures get their names.
        names: Of the measures.
        functions: The user's own measures, of covariates and outcomes.
        parameters: For each that changes, a function from its value to the new one.
        given_outcomes: Whether only the shocks count under which the observed outcome is predicted.
        moves: Whether to give the share that goes from each structure to each other. They must be the last `names`.
    """

    parts: Sequence[Part]
    blocks: Sequence[Block]
    names: Sequence[str]
    functions: Mapping[str, Callable[[Floats, Floats], ArrayLike]] = field(default_factory=dict)
    parameters: Mapping[str, Callable[[float], float]] = field(default_factory=dict)
    restructuring: Restructuring = field(default_factory=Restructuring)
    hold: Hold = "any"
    given_outcomes: bool = False
    moves: bool = False
