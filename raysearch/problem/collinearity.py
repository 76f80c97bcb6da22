"""Naming the coefficients that the covariates cannot tell apart, before a search finds them unbounded."""

from collections.abc import Iterator, Sequence

import numpy as np

from raysearch.models.protocol import Block
from raysearch.models.view import Law
from raysearch.search.space import Space
from raysearch.support.arrays import Floats
from raysearch.support.notes import Note
from raysearch.support.rounding import rounding_error

_SOLVER_ERROR = 1e-12  # of a residual, as a share of its column
_INVOLVED = 1e-4  # a column counts towards another if it makes up this share of it


def collinearity_warnings(law: Law, space: Space, blocks: Sequence[Block]) -> list[str]:
    """A warning for each regressor of a free parameter that the earlier ones reproduce."""
    warnings: list[str] = []
    for name, others in _dependent(_free_regressors(law, space, blocks)):
        if others:
            listed = ", ".join(f"'{other}'" for other in others)
            cause = f"'{name}' is collinear with {listed}: in every row, its values are the same combination of theirs"
            effect = "cannot tell these coefficients apart, so their intervals are"
        else:
            cause = f"'{name}' has no effect: its values are all 0, or the same for all of a choice's alternatives"
            effect = "say nothing of this coefficient, so its interval is"
        fix = "Remove the covariate, or fix its parameter at 0."
        warnings.append(Note(f"{cause}. The data {effect} limited only by bounds.", fix))
    return warnings


def _free_regressors(law: Law, space: Space, blocks: Sequence[Block]) -> dict[str, Floats]:
    """Over all blocks. Tied parameters have the sum of their regressors, and fixed ones none."""
    by_block = [found for block in blocks if (found := law.regressors(block.covariates))]
    lengths = [len(next(iter(found.values()))) for found in by_block]
    columns: dict[str, Floats] = {}
    for name in dict.fromkeys(name for found in by_block for name in found):
        leader = space.ties.get(name, name)
        if leader in space.names or leader not in space.values:
            parts = [found.get(name, np.zeros(length)) for found, length in zip(by_block, lengths, strict=True)]
            columns[leader] = columns.get(leader, 0.0) + np.concatenate(parts)
    return columns


def _dependent(columns: dict[str, Floats]) -> Iterator[tuple[str, list[str]]]:
    """Each column that is a combination of earlier ones, with those that it needs."""
    if not columns:
        return
    sizes = np.array([np.linalg.norm(column) for column in columns.values()])
    scaled = np.column_stack(list(columns.values())) / np.where(sizes > 0, sizes, 1.0)
    errors = rounding_error(1.0, np.linalg.norm(scaled - scaled.mean(axis=0), axis=0)) + _SOLVER_ERROR
    compact = np.asarray(np.linalg.qr(scaled, mode="r"))
    names = list(columns)
    kept = list[int]()
    for place, name in enumerate(names):
        weights = np.linalg.lstsq(compact[:, kept], compact[:, place])[0]
        residual = np.linalg.norm(compact[:, place] - compact[:, kept] @ weights)
        if residual > errors[place]:
            kept.append(place)
        elif len(kept) < len(scaled):  # with fewer rows than columns, some must be combinations of others
            yield name, [names[other] for other, weight in zip(kept, weights, strict=True) if abs(weight) > _INVOLVED]
