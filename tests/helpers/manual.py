"""The manual's own code. Run this module to store the tutorials' outputs and the README's figure afresh."""

import contextlib
import re
import tempfile

import nbformat
from nbclient import NotebookClient

from tests.helpers.processes import ROOT

TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.ipynb"))


def code_in(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def executed(tutorial, folder):
    """The notebook with fresh outputs, from a real kernel that works in this folder."""
    notebook, resources = nbformat.read(tutorial, 4), {"metadata": {"path": folder}}
    return NotebookClient(notebook, timeout=300, record_timing=False, resources=resources).execute()


if __name__ == "__main__":
    for tutorial in TUTORIALS:
        with tempfile.TemporaryDirectory() as folder:
            nbformat.write(executed(tutorial, folder), tutorial)
    with contextlib.chdir(ROOT / "docs"):
        exec(code_in("README.md", "python")[0], {})
