"""What a reader of a run's intervals must be told."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa

from raysearch.errors import last_line
from raysearch.inference.result import LOW_POWER, MANY_WITHOUT_EQUILIBRIUM, NO_EQUILIBRIUM, least_roomy_p_value
from raysearch.support.digits import told_apart
from raysearch.support.notes import Note
from raysearch.support.rounding import rounded_up

_ENDS_NAMED = 6
_WEAK_SHARE = 0.05  # of accepted points, from which little power is worth a warning
_CLEAR_REJECTION = 0.2  # as a share of α
_BARELY_TOLERATED = 1.1  # a tolerance below this many times the least leaves little room for a region
AMPLY_TOLERATED = 1.25  # none below this is advised, since another search can find a somewhat higher least
_POINTS_FOR_A_BEST_P_VALUE = 20
_FAR_ABOVE = 1.5  # times the critical value: a clear rejection, where the draws are too few for a small p-value
# Format 1 has no column little_power, so that is read from this share of exceedances in at least so many draws.
_WEAK_EXCEEDANCES = 0.98
_WEAK_DRAWS = 20


def little_power(accepted: pa.Table) -> str | None:
    """If many accepted points lie below nearly all of transport's draws."""
    exceedances = accepted["exceedances"].to_numpy()
    draws = accepted["draws_used"].to_numpy()
    weak_by_counts = (draws >= _WEAK_DRAWS) & (exceedances >= _WEAK_EXCEEDANCES * draws)
    weak = accepted["little_power"].to_numpy() | weak_by_counts
    if not weak.any() or weak.mean() < _WEAK_SHARE:
        return None
    return f"At {weak.sum():,} of {len(weak):,} accepted points: {LOW_POWER}"


def no_equilibrium(shares: Mapping[str, float]) -> str | None:
    """If at some ends many simulated observations have no equilibrium. `shares` gives their share at each end."""
    many = {end: share for end, share in shares.items() if share >= MANY_WITHOUT_EQUILIBRIUM}
    if not many:
        return None
    worst = sorted(many, key=many.__getitem__, reverse=True)
    listed = ", ".join(f"{end} ({many[end]:.0%})" for end in worst[:_ENDS_NAMED])
    more = f" and {len(worst) - _ENDS_NAMED} more" if len(worst) > _ENDS_NAMED else ""
    return Note(f"Many simulated observations have no equilibrium at these ends: {listed}{more}.", NO_EQUILIBRIUM)


def unmeasured(name: str, errors: Sequence[str]) -> str | None:
    """If a quantity could not be computed at some accepted points."""
    if not errors:
        return None
    return Note(
        f"The quantity '{name}' could not be computed at {len(errors):,} accepted points, so its interval may be too "
        "narrow.",
        f"Mend its function, and run the same command again. The first: {last_line(errors[0])}",
    )


def failures(failed: pa.Table) -> str | None:
    """If any evaluation failed."""
    if not failed.num_rows:
        return None
    error = last_line(failed["error"][0].as_py())
    return Note(
        f"{failed.num_rows:,} of the evaluations failed. Such points are neither accepted nor rejected.",
        f"They are in failed/ with their errors, and running the same command again retries them. The first: {error}",
    )


def moments_reject(best: Mapping[str, Any], alpha: float) -> str | None:
    """If moments clearly reject the best of the points that transport accepts."""
    if best["p_value"] > _CLEAR_REJECTION * alpha and best["statistic"] <= _FAR_ABOVE * best["critical_value"]:
        return None
    statistic, critical = told_apart(best["statistic"], best["critical_value"], 3)
    return Note(
        f"Moments clearly reject even the best accepted point: their statistic is {statistic}, against a "
        f"critical value of {critical}, and '{best['worst_moment']}' misses most. These intervals "
        "may exist only because transport cannot see the misfit.",
        "Run again with test.statistic = 'both'.",
    )


def barely_fits(best: Mapping[str, Any], alpha: float, tolerance: float) -> str | None:
    """If even the point at which the moments fit best is near rejection."""
    if tolerance and tolerance < _BARELY_TOLERATED * best["least_tolerance"]:
        return _barely(f"the tolerance is close to {best['least_tolerance']:g}, the least that accepts any point")
    if best["p_value"] < least_roomy_p_value(alpha):
        return _barely(f"even at the best point the moments have a p-value of only {rounded_up(best['p_value'], 2):g}")
    return None


def transport_barely_fits(accepted: pa.Table, alpha: float) -> str | None:
    """If a whole search has found only points that transport nearly rejects."""
    highest = ((1 + accepted["exceedances"].to_numpy()) / (1 + accepted["draws_used"].to_numpy())).max(initial=0)
    if accepted.num_rows < _POINTS_FOR_A_BEST_P_VALUE or highest >= least_roomy_p_value(alpha):
        return None
    return _barely(f"no point has a p-value above about {rounded_up(highest, 2):g}")


def _barely(reason: str) -> str:
    return Note(
        f"The model barely fits: {reason}. The region may be small for that reason, and not because the data are "
        "precise.",
        "Look at the fit before you report it.",
    )
