"""Trying a model's features once, before any long work, for the mistakes that would make the test invalid."""

import numpy as np

from raysearch.errors import InputError, NumericalError
from raysearch.models.predictions import as_listed
from raysearch.models.protocol import Theta
from raysearch.moments.design import MomentDesign
from raysearch.moments.sets import FeaturedBlock

_MOST_BLOCKS_TRIED = 50


def try_features(design: MomentDesign, theta: Theta) -> None:
    """Raise an InputError if features are unusable at θ, or if the job leaves out one that does not exist."""
    try:
        if design.law.interacts:
            table = design.network.table(theta)
            design.catalogue_of(tuple(table.names), table.leading)
            return
        blocks = design.featured(theta)
        for block in blocks[:_MOST_BLOCKS_TRIED]:
            _try_block(block, design.law.name)
    except NumericalError as error:
        raise InputError(str(error)) from None
    design.catalogue_for(blocks)


def _try_block(block: FeaturedBlock, name: str) -> None:
    shocks = block.cached.common_shocks
    observations = np.arange(len(shocks)) * block.cached.size // len(shocks)
    sets = as_listed(block.predict(observations, shocks))
    outcomes = sets.outcomes
    owners = observations[sets.owners()]
    whole = block.values(outcomes, owners)
    kept = slice(len(outcomes) // 3, None, 2)
    if not np.allclose(block.values(outcomes[kept], owners[kept]), whole[kept], 1e-8, 1e-10 * np.abs(whole).max()):
        raise InputError(
            f"{name}.features gives a row values that depend on the other rows, or on chance. That would make the "
            "test invalid. Use only θ and that row of x and y: do not centre or scale by the outcomes."
        )
