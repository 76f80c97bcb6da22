"""Trying a model once, before any long work, for the mistakes that would silently spoil a run."""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from raysearch.errors import InputError, ModelError, NumericalError
from raysearch.job.settings import TestSettings
from raysearch.models.declarations import check_inverse, check_probabilities
from raysearch.models.predictions import Listed, Prediction, are_same, as_listed
from raysearch.models.protocol import Block, Theta
from raysearch.models.view import Law
from raysearch.models.view.network import predict_sample
from raysearch.support.arrays import Floats

_ROWS = 101  # unlikely to equal any other axis, so a mistaken broadcast shows
_MOST_BLOCKS = 50
_OTHER_THETAS = 3
_ROUNDING = 1e-8


def try_model(law: Law, theta: Theta, blocks: Sequence[Block], settings: TestSettings) -> None:
    """Raise an InputError if the model misbehaves at θ, or if what the test relies on is false at or near θ."""
    law.require_shocks()
    rng = np.random.default_rng(0)
    if law.interacts:
        _try_network(law, [theta, *nearby(law, theta, rng)], blocks[0], rng)
        return

    def sample(block: Block) -> tuple[Floats, Floats]:
        x = block.covariates[np.linspace(0, len(block) - 1, _ROWS).astype(int)]
        return x, law.standard_shocks(rng, _ROWS, block.shocks)

    def check_declarations(theta: Theta, block: Block) -> None:
        if settings.needs_inverse:
            check_inverse(law, theta, block, *sample(block))
        if law.has_probabilities:
            check_probabilities(law, theta, block, rng)

    try:
        for block in blocks[:_MOST_BLOCKS]:
            _try_block(law, theta, block, *sample(block))
            check_declarations(theta, block)
    except NumericalError as error:
        raise InputError(str(error)) from None
    # Start values are often zeros or symmetric, where a mistake does not show.
    for other in nearby(law, theta, rng):
        with contextlib.suppress(NumericalError, ModelError):  # the search records these where it meets them
            check_declarations(other, max(blocks, key=len))


def nearby(law: Law, theta: Theta, rng: np.random.Generator, reach: float = 0.5) -> Iterator[Theta]:
    """A few feasible θ that differ from this one in every parameter, by at most `reach` times its size."""
    for _ in range(_OTHER_THETAS):
        other = {}
        for name, parameter in law.parameters.items():
            step = rng.uniform(-1, 1) * (parameter.scale or abs(theta[name]) or 1.0)
            room = parameter.upper - theta[name] if step > 0 else theta[name] - parameter.lower
            other[name] = theta[name] + np.sign(step).item() * min(abs(step), room) * reach
        with contextlib.suppress(ModelError):
            if all(slack >= 0 for slack in law.constraints(other).values()):
                yield other


def _try_network(law: Law, thetas: Sequence[Theta], block: Block, rng: np.random.Generator) -> None:
    for theta in thetas:
        shocks = law.standard_shocks(rng, len(block), block.shocks)
        first, second = (predict_sample(law, theta, block, shocks) for _ in range(2))
        _require_same_answer(law, first, second)


def _require_same_answer(law: Law, first: Prediction, second: Prediction) -> None:
    if not are_same(first, second, _ROUNDING):
        raise InputError(
            f"{law.name} gave two answers for the same θ, x and u, so it has randomness of its own. "
            "Take every random number from u, and raise `shocks` if you need more."
        )


def _try_block(law: Law, theta: Theta, block: Block, x: Floats, shocks: Floats) -> None:
    name = law.name

    def predict(rows: slice) -> Listed:
        return as_listed(law.predict(theta, x[rows].copy(), shocks[rows].copy(), block.outcomes.shape[1]))

    whole = predict(slice(None))
    _require_same_answer(law, predict(slice(None)), whole)
    half = _ROWS // 2
    second_half = Listed(whole.outcomes[whole.starts[half] :], whole.starts[half:] - whole.starts[half])
    if not are_same(predict(slice(half, None)), second_half, _ROUNDING):
        raise InputError(
            f"{name}'s prediction for a row depends on the other rows, or on a seeded generator of its own. "
            "Use only that row of x and u; standardise covariates in the data or in `blocks`."
        )
