"""The history as one target sees it. Some constraints need no screens, since those of the first bring their misses."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raysearch.montecarlo.screen import FAR_OUTSIDE, Misses
from raysearch.search.history import History
from raysearch.search.start import Outset

OWN = "own test"  # where each target has one, beside the test that all share
SURE = "sure miss"  # it has no critical value, so the error in that of the other misses must not move it


def split_misses(misses: Misses, targets: Sequence[str]) -> tuple[Misses, dict[str, Misses]]:
    """Those that all targets share, and each one's own pair."""
    single, pairs = np.split(misses.single, [-2 * len(targets)])
    own = [Misses(pair[:0], pair, pair[:0]) for pair in pairs.reshape(-1, 2)]
    return misses._replace(single=single), dict(zip(targets, own, strict=True))


def implied_for(target: str, outset: Outset) -> list[str]:
    """The constraints that this target has beside those that are screened."""
    return [name for name, has in ((OWN, target in outset.own_tests), (SURE, outset.has_sure_miss)) if has]


def seen_by(target: str, history: History, outset: Outset) -> History:
    """With rows of their own for the implied constraints."""
    if outset.own_tests:
        history = _with_own_test(target, history, outset)
    return _with_sure_miss(history, outset) if outset.has_sure_miss else history


def _screens_of_the_first(history: History, outset: Outset) -> list[int]:
    return np.flatnonzero(history.has_misses & (history.margin_of == outset.constraints[0])).tolist()


def _with_sure_miss(history: History, outset: Outset) -> History:
    rows = _screens_of_the_first(history, outset)
    drawn, sure = history[np.arange(len(history))], history[rows]  # copies
    sure.margin_of[:] = SURE
    for place, row in enumerate(rows):
        misses = history.misses[row]
        drawn.misses[row] = misses._replace(single=misses.single[1:])
        drawn.margin[row] = drawn.misses[row].margin
        sure.misses[place] = Misses.of((), [misses.single[0], -1.0])  # one number alone would pass for a noisy margin
        sure.margin[place] = sure.misses[place].margin
    return drawn.joined(sure)


def _with_own_test(target: str, history: History, outset: Outset) -> History:
    """Other targets' misses and verdicts are dropped."""
    accepted = history.counts_for(target)
    shared = replace(history, accepted=accepted, rejected=history.rejected | (history.accepted & ~accepted))
    shared, own = (shared[np.arange(len(history))] for _ in range(2))  # copies
    own.margin[:] = np.nan
    own.margin_of[:] = OWN
    for row in _screens_of_the_first(history, outset):
        shared.misses[row], of_targets = split_misses(history.misses[row], outset.own_tests)
        shared.margin[row] = shared.misses[row].margin
        if target in of_targets and shared.misses[row].gauge <= FAR_OUTSIDE:
            own.misses[row], own.margin[row] = of_targets[target], of_targets[target].margin
    for row, test in enumerate(history.tests_of(target)):
        if test is not None:
            own.margin[row], own.margin_limit[row] = test["margin"], test["margin_limit"]
    return shared.joined(own[np.isfinite(own.margin)])
