"""The history as one target sees it, where each has a test of its own beside the one that all share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raysearch.montecarlo.screen import FAR_OUTSIDE, Misses
from raysearch.search.history import History
from raysearch.search.start import Outset

OWN = "own test"  # a constraint that needs no screens, since those of the first constraint bring its misses


def split_misses(misses: Misses, targets: Sequence[str]) -> tuple[Misses, dict[str, Misses]]:
    """Those that all targets share, and each one's own pair."""
    single, pairs = np.split(misses.single, [-2 * len(targets)])
    own = [Misses(pair[:0], pair, pair[:0]) for pair in pairs.reshape(-1, 2)]
    return misses._replace(single=single), dict(zip(targets, own, strict=True))


def seen_by(target: str, history: History, outset: Outset) -> History:
    """Other targets' misses and verdicts are dropped, and this one's become rows of the constraint `OWN`."""
    if not outset.own_tests:
        return history
    accepted = history.counts_for(target)
    shared = replace(history, accepted=accepted, rejected=history.rejected | (history.accepted & ~accepted))
    shared, own = (shared[np.arange(len(history))] for _ in range(2))  # copies
    own.margin[:] = np.nan
    own.margin_of[:] = OWN
    for row in np.flatnonzero(history.has_misses & (history.margin_of == outset.constraints[0])).tolist():
        shared.misses[row], of_targets = split_misses(history.misses[row], outset.own_tests)
        shared.margin[row] = shared.misses[row].margin
        if target in of_targets and shared.misses[row].gauge <= FAR_OUTSIDE:
            own.misses[row], own.margin[row] = of_targets[target], of_targets[target].margin
    for row, test in enumerate(history.tests_of(target)):
        if test is not None:
            own.margin[row], own.margin_limit[row] = test["margin"], test["margin_limit"]
    return shared.joined(own[np.isfinite(own.margin)])
