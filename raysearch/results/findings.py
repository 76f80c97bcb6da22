"""Tables that follow the coefficients: the fit, effects, thresholds and counterfactuals."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from raysearch.errors import InputError
from raysearch.results import layouts
from raysearch.results.listing import NUMBERS, OUTWARD, Listing
from raysearch.results.markup import Plain
from raysearch.results.rendering import Sheet, records
from raysearch.results.tabular import Labels, Rows, Tabular
from raysearch.search.endpoints import SETTLED

_PARTS = ("before", "after", "change")


class Findings(Tabular):
    """Numbers that a fitted model implies, each with its range at the estimate and its interval.

    `goodness`, `effects` and `thresholds` return one. It prints as a table, also in a notebook. In `rows` and `labels`,
    a row that has two keys is named as it prints, such as "size: entrants".

    Examples:
        >>> list(estimate.effects().to_frame().index)
        [('quality', 'bid')]
    """

    def __init__(self, listing: Listing, keys: pd.Index) -> None:
        self._own_listing = listing
        self._keys = keys

    def _listing(self) -> Listing:
        return self._own_listing

    @property
    def notes(self) -> list[str]:
        """What every form of the table carries: what its numbers are, and the notes of its result."""
        return list(self._own_listing.notes)

    def intervals(self) -> pd.DataFrame:
        """The numbers, in the columns of `Estimate.intervals`. A table of the fit also has `observed`.

        That is NaN where the data leave a range, which runs from `observed_lower` to `observed_upper`.
        """
        table = self._own_listing.intervals
        if self._own_listing.observed:
            seen = pd.DataFrame(self._own_listing.observed, ["observed_lower", "observed_upper"]).T
            seen.insert(0, "observed", seen["observed_lower"].where(seen["observed_lower"] == seen["observed_upper"]))
            table = seen.join(table)
        return table.set_axis(self._keys)

    def to_frame(self, rows: Rows = None, labels: Labels = None) -> pd.DataFrame:
        """`intervals()`, or some of its rows."""
        names = self._own_listing.intervals.index
        return self.intervals().iloc[names.get_indexer(list(self._labels(rows, labels)))].rename(index=labels or {})

    def _document(self) -> dict[str, Any]:
        return records(self.intervals().set_axis(self._own_listing.intervals.index))


class Counterfactual(Tabular):
    """Each measure before a change, after it, and the difference. It prints as a table, also in a notebook.

    Get one from a result's `counterfactual` or `counterfactuals`. `intervals`, `to_frame` and `plot` give the changes.

    Attributes:
        before: The measures as things are, as `Findings`.
        after: The same after the change.
        change: The differences. With shared shocks, they are narrower than the other two would suggest.

    Examples:
        >>> better = estimate.counterfactual(change={"quality": lambda quality: quality + 1})
        >>> bool(better.to_frame().loc["bid", "upper"] > 0), list(better.after.to_frame().index)
        (True, ['bid'])
    """

    def __init__(self, parts: Mapping[str, Findings]) -> None:
        self.before, self.after, self.change = (parts[name] for name in _PARTS)
        self._by_name = dict(parts)

    @property
    def moves(self) -> Findings:
        """The share of the observations that goes from each structure to each other, indexed by before and after."""
        if "moves" not in self._by_name:
            raise InputError("This counterfactual has no table of moves. Ask for one with moves=True.")
        return self._by_name["moves"]

    @property
    def notes(self) -> list[str]:
        """What every form of the table carries: what changes, what is assumed, and the notes of its result."""
        return self.change.notes

    def intervals(self) -> pd.DataFrame:
        """The changes, indexed by measure, in the columns of `Estimate.intervals`."""
        return self.change.intervals()

    def to_frame(self, rows: Rows = None, labels: Labels = None) -> pd.DataFrame:
        """`intervals()`, or some of its rows."""
        return self.change.to_frame(rows, labels)

    def _listing(self) -> Listing:
        return self.change._listing()

    def _for_a_screen(self, rows: Rows = None, labels: Labels = None) -> Sheet:
        return dataclasses.replace(self._for_a_paper(rows, labels, Plain()), caption=self._listing().caption)

    def _for_a_paper(self, rows: Rows, labels: Labels, markup: Plain) -> Sheet:
        listings = {name: self._by_name[name]._listing() for name in _PARTS}
        notes = [f"Under each number stands its {self._listing().heading}.", *self.notes]
        return layouts.side_by_side(listings, self._labels(rows, labels), notes, markup, with_facts=False)

    def _parts(self) -> list[Sheet | str]:
        moves = [self.moves._for_a_screen()] if "moves" in self._by_name else []
        return [self._for_a_screen(), *(dataclasses.replace(sheet, notes=()) for sheet in moves)]

    def _document(self) -> dict[str, Any]:
        return {name: part._document() for name, part in self._by_name.items()}


def findings_of(
    description: Mapping[str, Any], intervals: pd.DataFrame, of_result: Listing
) -> Findings | Counterfactual:
    """A stored table, from its quantities' `intervals` and the listing of the result that it follows."""
    rows = description["rows"]
    intervals = intervals.loc[list(rows)].copy()
    limits = pd.DataFrame([_unbounded(row["limits"]) for row in rows.values()], list(rows))
    intervals[NUMBERS] = intervals[NUMBERS].clip(limits[0], limits[1], axis="index")
    is_constant = intervals["lower"] == intervals["upper"]
    intervals.loc[is_constant, [f"{side}_status" for side in OUTWARD]] = SETTLED

    def findings(
        names: Sequence[str], first_key: int, levels: Sequence[str], title: str, joiner: str = ": "
    ) -> Findings:
        keys = [tuple(rows[name]["keys"][first_key:]) for name in names]
        shown = [joiner.join(own) for own in keys]
        listing = dataclasses.replace(
            of_result,
            intervals=intervals.loc[list(names)].set_axis(shown),
            caption=f"{title}, each with its {of_result.heading}",
            notes=[*description["notes"], *of_result.notes],
            held={},
            truth={},
            included={},
            observed={
                own: _unbounded(rows[name]["observed"])
                for own, name in zip(shown, names, strict=True)
                if rows[name]["observed"]
            },
            row_heading=" and ".join(levels).capitalize(),
        )
        index = pd.MultiIndex.from_tuples(keys, names=levels) if len(levels) > 1 else pd.Index(shown, name=levels[0])
        return Findings(listing, index)

    caption = description["caption"]
    if description["levels"][0] != "part":
        return findings(list(rows), 0, description["levels"], caption)
    by_part: dict[str, list[str]] = {}
    for name, row in rows.items():
        by_part.setdefault(row["keys"][0], []).append(name)
    parts = {part: findings(by_part[part], 1, ["measure"], f"{caption}: means") for part in _PARTS}
    if "moves" in by_part:
        parts["moves"] = findings(by_part["moves"], 1, ["before", "after"], f"{caption}: shares that move", " to ")
    return Counterfactual(parts)


def _unbounded(pair: Sequence[float | None]) -> tuple[float, float]:
    """A folder keeps an infinite end as None."""
    return -math.inf if pair[0] is None else pair[0], math.inf if pair[1] is None else pair[1]
