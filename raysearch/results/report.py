"""One self-contained HTML page, and its short form for notebooks."""

import base64
import json
import os
from collections.abc import Callable
from typing import Any

from raysearch.errors import InputError
from raysearch.results import interval_table, summary, tables, verdict
from raysearch.results.html import TEMPLATES
from raysearch.results.notes import notes
from raysearch.results.record import Record
from raysearch.store.folder import Folder, MemoryFolder, open_folder
from raysearch.support.digits import told_apart

_MOST_BLOCKS = 10
_PLOTTED_MOMENTS = 20


def _overview(region: Record) -> dict[str, Any]:
    return {
        "region": region,
        "headline": summary.headline(region),
        "counts": summary.counts_line(region),
        "heading": tables.headings(region.job["test"])[0],
        "intervals": list(tables.interval_cells(region.projections()).itertuples()),
        "caption": summary.estimates_caption(region),
        "estimates": region.estimate and list(interval_table.cells(region.intervals()).itertuples()),
        "notes": [(note, note.startswith(tables.WARNING)) for note in notes(region)],
        "lone_point": None if region.has_intervals else verdict.lone_point(region),
        "advice": verdict.advice(region),
        "worst": list(tables.fit_cells(region.fit().head(tables.WORST_MOMENTS)).itertuples()),
    }


def notebook_view(region: Record) -> str:
    """The short HTML form."""
    return TEMPLATES.get_template("overview.jinja").render(_overview(region))


def page(region: Record) -> str:
    """The whole report, with its figures inside it."""
    from raysearch.results import corner, plots

    figures: dict[str, Callable[[Record], Any]] = {
        "corner": corner.corner,
        "endpoints": plots.endpoints,
        "statistic": plots.statistic,
        "outcomes": plots.outcomes,
        "fit": lambda region: plots.fit(region, _PLOTTED_MOMENTS),
    }
    return TEMPLATES.get_template("report.jinja").render(
        _overview(region),
        name=os.path.basename(region.path),
        images={name: base64.b64encode(draw(region).png()).decode() for name, draw in figures.items()},
        blocks=list(region.blocks().head(_MOST_BLOCKS).itertuples()),
        moments=list(tables.fit_cells(region.fit()).itertuples()),
        moment_test=region.best and told_apart(region.best["statistic"], region.best["critical_value"], 3),
        draws=region.draw_counts(),
        job=json.dumps({key: region.manifest[key] for key in ("job", "versions")}, indent=1, ensure_ascii=False),
    )


def write(region: Record, own_folder: Folder, out: str | os.PathLike[str] | None) -> list[str]:
    """Write the report and the tables, and return their paths."""
    if out is None and isinstance(own_folder, MemoryFolder):
        raise InputError('This run has no folder to write the report in. Give one, as in region.report("paper").')
    folder = own_folder if out is None else open_folder(out)
    files = {
        "report.html": page(region),
        "projections.tex": summary.table_for_a_paper(region),
        "projections.csv": tables.projections_csv(region.projections(), notes(region, False)),
        "fit.csv": tables.csv(region.fit(), notes=notes(region)),
        "intervals.tex": summary.table_with_estimates(region),
        "intervals.csv": tables.csv(region.intervals(), notes=notes(region)),
    }
    for name, text in files.items():
        folder.write(name, text.encode())
    return [f"{folder.shown}/{name}" for name in files]
