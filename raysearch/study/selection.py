"""Choosing outcomes from predicted sets, as an adversary who wants transport to reject the true θ.

The adversary shares no optimiser with the critical value. If it did, a critical value that missed the worst case would
be judged against data that miss it in the same way.
"""

import numpy as np

from raysearch.models.predictions import Listed
from raysearch.support.arrays import Floats, Ints

_ASCENT_STEPS = 6
_FLIPS = 40
_LEAST_GAIN = 1e-3  # the share by which a step must raise the statistic for the ascent to go on


def worst_selection(sets: Listed, costs: Floats, row_masses: Floats, rng: np.random.Generator) -> Floats:
    """Multi-start dual ascent, then single flips, with POT as the solver. `costs` is (options, rows)."""
    import ot  # slow to import

    owners = sets.owners()
    firsts = sets.starts[:-1]
    costs = costs / (costs.max() or 1.0)
    column_masses = np.full(len(firsts), row_masses.sum() / len(firsts))

    def solve(selection: Ints) -> tuple[float, Floats, Floats]:
        plan, log = ot.emd(column_masses, row_masses, costs[selection], 10**8, log=True, check_marginals=False)
        return float(log["cost"]), plan, log["v"]

    def highest(scores: Floats) -> Ints:
        return np.lexsort((-scores, owners))[firsts]

    leading = sets.outcomes[:, 0]
    outward = np.abs(leading - np.median(leading))
    best: tuple[float, Ints, Floats] = (-1.0, firsts, costs)
    for scores in (leading, -leading, outward, -outward, rng.random(len(owners))):
        selection = highest(scores)
        reached = -1.0
        for _ in range(_ASCENT_STEPS):
            value, plan, potentials = solve(selection)
            if value <= reached * (1 + _LEAST_GAIN):
                break
            best = max(best, (value, selection, plan), key=lambda found: found[0])
            reached = value
            selection = highest((costs - potentials).min(axis=1))
    value, selection, plan = best
    untried = np.ones(len(owners), dtype=bool)
    for _ in range(_FLIPS):
        # A flip can raise the optimum only if it raises the cost of the current plan.
        under_plan = (plan[owners] * costs).sum(axis=1)
        gains = (under_plan - under_plan[selection][owners]) * untried
        if gains.max() <= 1e-12:
            break
        option = int(gains.argmax())
        flipped = selection.copy()
        untried[option] = False
        flipped[owners[option]] = option
        flipped_value, flipped_plan, _ = solve(flipped)
        if flipped_value > value:
            value = flipped_value
            selection = flipped
            plan = flipped_plan
    return sets.outcomes[selection]
