"""From listings to sheets of cells. Each layout serves every kind of result."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from raysearch.errors import InputError, suggestion
from raysearch.results import digits
from raysearch.results.listing import FINITE_SAMPLE, LARGE_SAMPLE, OUTWARD, Listing, p_value_text
from raysearch.results.markup import DAGGER, Plain
from raysearch.results.rendering import Sheet
from raysearch.search.endpoints import AT_BOUND, AT_CONSTRAINT, AT_FAILURES, MOVING, STALLED, UNBOUNDED

MARKS = {MOVING: "m", AT_BOUND: "b", UNBOUNDED: "u", AT_CONSTRAINT: "c", AT_FAILURES: "f", STALLED: "s"}
_MEANINGS = {DAGGER: "set by the large-sample interval"} | {mark: status for status, mark in MARKS.items()}


@dataclass(frozen=True)
class Entry:
    """What one result says of one row. Ends, statuses and marks have an item for each end, or none."""

    estimate: Sequence[str] = ()
    remark: str = ""  # in place of an interval
    ends: Sequence[str] = ()
    statuses: Sequence[str] = ()
    marks: Sequence[str] = ()
    observed: Sequence[str] = ()  # a number, or the two ends of a range


def chosen_rows(
    listings: Iterable[Listing], rows: Sequence[str] | None, labels: Mapping[str, str] | None
) -> dict[str, str]:
    """The label of each row to show, by its name. By default they are all, with those that are not free last."""
    listings = list(listings)
    names = [name for listing in listings for name in listing.intervals.index]
    names += [name for listing in listings for name in listing.held]
    rows = list(names) if rows is None else [rows] if isinstance(rows, str) else list(rows)
    names += [name for listing in listings for name in listing.included]
    for name in [*rows, *(labels or {})]:
        if name not in names:
            raise InputError(f"The table has no row '{name}'. {suggestion(name, names)}")
    return {name: (labels or {}).get(name, name) for name in rows}


def spelled_out(listing: Listing, labels: Mapping[str, str]) -> Sheet:
    """One result for a screen: a column for each end, and its status in words."""
    lines = []
    for name in labels:
        (entry,) = _entries([listing], name)
        truth = f"{listing.truth[name]:g}" if name in listing.truth else ""
        ends = entry.ends or ("", "")
        statuses = entry.statuses or (entry.remark if name in {*listing.held, *listing.included} else "", "")
        lines.append([Plain().estimate(entry.observed), Plain().estimate(entry.estimate), *ends, truth, *statuses])
    columns = ["observed", "estimate", "lower", "upper", "true", "lower end", "upper end"]
    cells = pd.DataFrame(lines, list(map(str, labels.values())), columns)
    return Sheet(cells.loc[:, (cells != "").any()], listing.caption, notes=listing.notes)


def marked(listing: Listing, labels: Mapping[str, str], markup: Plain) -> Sheet:
    """One result for a paper: the estimate and the interval, with a mark on each end that is not simply settled."""
    entries = [_entries([listing], name)[0] for name in labels]
    columns = {
        "Observed": [markup.estimate(entry.observed) for entry in entries],
        "Estimate": [markup.estimate(entry.estimate) for entry in entries],
        markup.text(listing.heading): [_interval(entry, markup) for entry in entries],
    }
    cells = pd.DataFrame(columns, [markup.text(label) for label in labels.values()])
    cells = cells.drop(columns=[name for name in ("Observed", "Estimate") if not any(columns[name])])
    return Sheet(cells.rename_axis(columns=listing.row_heading), key=_key(entries, markup), notes=listing.notes)


def side_by_side(
    listings: Mapping[str, Listing],
    labels: Mapping[str, str],
    notes: Sequence[str],
    markup: Plain,
    with_facts: bool = True,
) -> Sheet:
    """Several results: a column for each, with intervals under their estimates, and facts about each at the foot."""
    index = []
    lines = []
    all_entries = []
    for name, label in labels.items():
        entries = _entries(list(listings.values()), name)
        index += [markup.text(label), ""]
        lines.append([markup.estimate(entry.estimate) for entry in entries])
        lines.append([_interval(entry, markup) for entry in entries])
        all_entries += entries

    facts = {
        "observations": [f"{listing.observations:,}" if listing.observations else "" for listing in listings.values()],
        "fit's p-value": [
            "" if math.isnan(listing.p_value) else p_value_text(listing.p_value) for listing in listings.values()
        ],
        "intervals": [listing.kind for listing in listings.values()],
    }
    facts = facts if with_facts else {}
    index += map(markup.text, facts)
    lines += [list(map(markup.text, line)) for line in facts.values()]
    cells = pd.DataFrame(lines, index, list(map(markup.text, listings)))
    return Sheet(cells, key=_key(all_entries, markup), notes=notes, foot=len(facts))


def _entries(listings: Sequence[Listing], name: str) -> list[Entry]:
    """What each result says of one row. All have the same decimals."""
    tables = [listing.intervals for listing in listings]
    rows: list[digits.Row] = [table.loc[name].to_dict() if name in table.index else {} for table in tables]
    known = [row for row in rows if row and not (math.isnan(row["estimate"]) and math.isnan(row["lower"]))]
    digit = min(map(digits.last_digit, known), default=0)

    entries = []
    for listing, row in zip(listings, rows, strict=True):
        held = listing.held.get(name)
        if isinstance(held, str):
            entries.append(Entry(remark=f"equal to {held}"))
        elif held is not None:
            entries.append(Entry([f"{held:.12g}"], "fixed"))
        elif name in listing.included:
            estimate = listing.included[name]
            entries.append(Entry([] if math.isnan(estimate) else [f"{estimate:.3g}"], "included"))
        elif name in listing.observed:
            seen = dict(zip(("estimate_lower", "estimate_upper"), listing.observed[name], strict=True))
            entries.append(replace(_free_entry(listing, row, digit), observed=digits.estimate_texts(seen, digit)))
        else:
            entries.append(_free_entry(listing, row, digit) if row else Entry())
    return entries


def _free_entry(listing: Listing, row: digits.Row, digit: int) -> Entry:
    estimate = digits.estimate_texts(row, digit)
    if math.isnan(row["lower"]) or math.isnan(row["upper"]):
        return Entry(estimate, listing.missing)

    # Where ends rest on different guarantees, each says which it has.
    table = listing.intervals
    bases = {*table["lower_basis"], *table["upper_basis"]}
    is_hull = table["estimate"].notna().any() and FINITE_SAMPLE in bases
    ends = []
    statuses = []
    marks = []
    for side in OUTWARD:
        basis = row[f"{side}_basis"]
        status = row[f"{side}_status"]
        ends.append(digits.end_text(row[side], digit, side))
        statuses.append(f"{basis}, {status}" if is_hull else status)
        of_status = MARKS.get(status, "") if math.isfinite(row[side]) else ""
        marks.append(of_status + (DAGGER if is_hull and basis == LARGE_SAMPLE else ""))
    return Entry(estimate, "", ends, statuses, marks)


def _interval(entry: Entry, markup: Plain) -> str:
    return markup.interval(entry.ends, entry.marks) if entry.ends else markup.text(entry.remark)


def _key(entries: Iterable[Entry], markup: Plain) -> str:
    used = "".join(letters for entry in entries for letters in entry.marks)
    return "; ".join(f"{markup.mark(mark)} {meaning}" for mark, meaning in _MEANINGS.items() if mark in used)
