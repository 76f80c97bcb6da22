"""One self-contained HTML page, and the tables that go with it."""

import base64
import json
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jinja2

from raysearch.errors import InputError
from raysearch.results.misses import fit_sheet
from raysearch.results.notes import notes
from raysearch.results.record import Record
from raysearch.results.rendering import Sheet, csv
from raysearch.store.folder import Folder, MemoryFolder, open_folder
from raysearch.support.digits import told_apart

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
)
_MOST_BLOCKS = 10
_PLOTTED_MOMENTS = 20


def page(region: Record, overview: str) -> str:
    """The whole report, with its figures inside it. `overview` is the HTML that a notebook shows."""
    from raysearch.results import corner, plots

    figures: dict[str, Callable[[Record], Any]] = {
        "corner": corner.corner,
        "endpoints": plots.endpoints,
        "statistic": plots.statistic,
        "outcomes": plots.outcomes,
        "fit": lambda region: plots.fit(region, _PLOTTED_MOMENTS),
    }
    blocks = region.blocks().head(_MOST_BLOCKS).rename_axis(None).astype(float).map("{:.4g}".format).replace("nan", "")
    caption = "Blocks that add most to the statistic, beyond what the model expects"
    return _TEMPLATES.get_template("report.jinja").render(
        region=region,
        overview=overview,
        name=os.path.basename(region.path),
        images={name: base64.b64encode(draw(region).png()).decode() for name, draw in figures.items()},
        blocks=Sheet(blocks, caption).to_html() if len(blocks) else "",
        moments=fit_sheet(region.fit()).to_html(),
        moment_test=region.best and told_apart(region.best["statistic"], region.best["critical_value"], 3),
        draws=region.draw_counts(),
        job=json.dumps({key: region.manifest[key] for key in ("job", "versions")}, indent=1, ensure_ascii=False),
    )


def write(
    region: Record, overview: str, latex: Mapping[str, str], own_folder: Folder, out: str | os.PathLike[str] | None
) -> list[str]:
    """Write the report and the tables, and return their paths. `latex` has the "projections" and the "intervals"."""
    if out is None and isinstance(own_folder, MemoryFolder):
        raise InputError('This run has no folder to write the report in. Give one, as in region.report("paper").')
    folder = own_folder if out is None else open_folder(out)

    # An interval of no width is left empty.
    projections = region.projections()
    projections.loc[~(projections["lower"] < projections["upper"]), ["lower", "upper"]] = math.nan
    files = {
        "report.html": page(region, overview),
        "projections.tex": latex["projections"],
        "projections.csv": csv(projections, notes=notes(region, with_estimates=False)),
        "fit.csv": csv(region.fit(), notes=notes(region)),
        "intervals.tex": latex["intervals"],
        "intervals.csv": csv(region.intervals(), notes=notes(region)),
    }
    for name, text in files.items():
        folder.write(name, text.encode())
    return [f"{folder.shown}/{name}" for name in files]
