"""Brackets that the data give as one column of labels."""

from collections.abc import Mapping

import numpy as np

from raysearch.job.columns import as_label
from raysearch.job.ranges import UnclearError, decimal_mark, parse_range
from raysearch.job.table import Table
from raysearch.models.bracket.reporting import is_one_step
from raysearch.support.arrays import Floats

_MOST_SHOWN = 40


def read_labels(data: Table, column: str, read_as: Mapping[str, str], has_limits: bool) -> tuple[Floats, Floats]:
    """The ends of each row's bracket. A note on the table says how each label was read."""
    labels, places, counts = np.unique(data.labels(column, True), return_inverse=True, return_counts=True)
    reworded = {as_label(label): wording for label, wording in read_as.items()}
    wordings = [reworded.get(label, label) for label in labels.tolist()]
    decimal = data.decimal or decimal_mark(wordings)
    ends = np.empty((len(labels), 2))
    for place, wording in enumerate(wordings):
        try:
            ends[place] = parse_range(wording, decimal)
        except UnclearError as error:
            fix = (
                f'Say what it means, as in model.read_as = {{ "{labels[place]}" = "10000 to 20000" }}. Other wordings '
                'are "under 10000", "20000 or more", "exactly 0" and "no answer".'
            )
            data.refuse(places == place, f"the label '{wording}' {error}", fix, column)
    if not has_limits:
        _close_gaps(ends)
    data.add_note(_readings(f"{data.source}: '{column}'", labels, ends, counts, has_limits))
    return ends[places, 0], ends[places, 1]


def _close_gaps(ends: Floats) -> None:
    """Beside "25 to 29", "20 to 24" runs up to 25. A wider bracket still holds the value, so this is always valid."""
    begins = np.append(np.unique(ends[:, 0]), np.inf)
    following = begins[np.searchsorted(begins, ends[:, 1])]
    with np.errstate(invalid="ignore"):
        ends[:, 1] = np.where(is_one_step(following - ends[:, 1], following - ends[:, 0]), following, ends[:, 1])


def _readings(source: str, labels: np.ndarray, ends: Floats, counts: np.ndarray, has_limits: bool) -> str:
    order = np.lexsort((ends[:, 1], ends[:, 0], np.isinf(ends).all(axis=1)))
    lines = [f"{source} was read as"]
    lines += [f"  '{labels[k]}': {_in_words(*ends[k])}, in {counts[k]:,} rows" for k in order[:_MOST_SHOWN]]
    lines += [f"  and {len(order) - _MOST_SHOWN:,} more labels"] * (len(order) > _MOST_SHOWN)
    answers = ends[order][~np.isinf(ends[order]).all(axis=1)]
    if not has_limits and 1 < len(answers) <= _MOST_SHOWN and (answers[1:, 0] == answers[:-1, 1]).all():
        cuts = ", ".join(f"{cut:.12g}" for cut in answers[1:, 0])
        lines.append(f"If the survey offered just these, model.cut_points = [{cuts}] gives narrower intervals.")
    return "\n".join(lines)


def _in_words(lower: float, upper: float) -> str:
    if lower == -np.inf:
        return "no answer" if upper == np.inf else f"up to {upper:.12g}"
    return f"{lower:.12g} or more" if upper == np.inf else f"{lower:.12g} to {upper:.12g}"


def as_labels(lower: Floats, upper: Floats) -> np.ndarray:
    """Labels that are read as exactly these ends."""
    pairs = zip(lower.tolist(), upper.tolist(), strict=True)
    return np.array(["no answer" if -low == high == np.inf else f"[{low}, {high}]" for low, high in pairs], object)
