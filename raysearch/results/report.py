"""One self-contained HTML page, and its short form for notebooks."""

import base64
import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from raysearch.results import summary, tables
from raysearch.store.folder import Folder, open_folder

if TYPE_CHECKING:
    from raysearch.results.region import Region

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
)
_MOST_BLOCKS = 10


def _overview(region: "Region") -> dict[str, Any]:
    return {
        "region": region,
        "headline": summary.headline(region),
        "counts": summary.counts_line(region),
        "level": f"{100 * (1 - region.job['test']['alpha']):.4g}%",
        "intervals": list(tables.interval_cells(region.projections()).itertuples()),
        "inner": summary.INNER,
        "nothing": summary.nothing_accepted(region),
    }


def notebook_view(region: "Region") -> str:
    return _TEMPLATES.get_template("overview.jinja").render(_overview(region))


def page(region: "Region") -> str:
    from raysearch.results import plots

    figures = {
        "corner": plots.corner,
        "endpoints": plots.endpoints,
        "statistic": plots.statistic,
        "outcomes": plots.outcomes,
    }
    return _TEMPLATES.get_template("report.jinja").render(
        _overview(region),
        name=os.path.basename(region.path),
        images={name: base64.b64encode(draw(region).png()).decode() for name, draw in figures.items()},
        blocks=list(region.blocks().head(_MOST_BLOCKS).itertuples()),
        draws=region.draw_counts(),
        job=json.dumps({key: region.manifest[key] for key in ("job", "versions")}, indent=1, ensure_ascii=False),
    )


def write(region: "Region", own_folder: Folder, out: str | os.PathLike[str] | None) -> list[str]:
    folder = own_folder if out is None else open_folder(out)
    files = {
        "report.html": page(region),
        "projections.tex": region.to_latex(),
        "projections.csv": tables.csv(region.projections()),
    }
    for name, text in files.items():
        folder.write(name, text.encode())
    return [f"{folder.shown}/{name}" for name in files]
