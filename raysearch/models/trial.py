"""Trying a model once, before any long work, for the mistakes that would silently spoil a run."""

from collections.abc import Sequence

import numpy as np

from raysearch.arrays import Floats
from raysearch.errors import InputError, NumericalError
from raysearch.models import calls
from raysearch.models.predictions import Listed, as_listed
from raysearch.models.protocol import Block, Model, Theta

_ROWS = 101  # unlikely to equal any other axis, so a mistaken broadcast shows


def try_model(model: Model, theta: Theta, blocks: Sequence[Block], uses_inverse: bool) -> None:
    rng = np.random.default_rng(0)
    for block in blocks[:50]:
        x = block.covariates[np.linspace(0, len(block) - 1, _ROWS).astype(int)]
        draw = rng.standard_normal if model.shock_distribution == "normal" else rng.random
        try:
            _try_block(model, theta, block, x, draw((_ROWS, block.shocks)), uses_inverse)
        except NumericalError as error:
            raise InputError(str(error)) from None


def _try_block(model: Model, theta: Theta, block: Block, x: Floats, shocks: Floats, uses_inverse: bool) -> None:
    name = type(model).__name__

    def predict(rows: slice) -> Listed:
        return as_listed(calls.predict(model, theta, x[rows].copy(), shocks[rows].copy(), block.outcomes.shape[1]))

    whole = predict(slice(None))
    if not _agree(predict(slice(None)), whole):
        raise InputError(
            f"{name} gave two answers for the same θ, x and u, so it has randomness of its own. "
            "Take every random number from u, and raise `shocks` if you need more."
        )
    half = _ROWS // 2
    if not _agree(
        predict(slice(half, None)),
        Listed(whole.outcomes[whole.starts[half] :], whole.starts[half:] - whole.starts[half]),
    ):
        raise InputError(
            f"{name}'s prediction for a row depends on the other rows, or on a seeded generator of its own. "
            "Use only that row of x and u; standardise covariates in the data or in `blocks`."
        )
    if uses_inverse:
        owners = whole.owners()
        box = calls.invert(model, theta, x[owners], whole.outcomes, block.shocks)
        if ((shocks[owners] < box.lower - 1e-5) | (shocks[owners] > box.upper + 1e-5)).any():
            raise InputError(
                f"{name}.invert leaves out shocks under which `predict` gives the outcome. "
                "It must return the standard shocks, before `latent`, for which y is predicted."
            )


def _agree(first: Listed, second: Listed) -> bool:
    return np.array_equal(first.starts, second.starts) and np.allclose(first.outcomes, second.outcomes, 1e-8, 1e-10)
