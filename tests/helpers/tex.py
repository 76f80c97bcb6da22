"""Compiling LaTeX, where a TeX is installed."""

import shutil
import subprocess

import pytest


def assert_compiles(body, folder, may_overflow=False):
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    (folder / "paper.tex").write_text(
        f"\\documentclass{{article}}\\parindent0pt\\begin{{document}}{body}\\end{{document}}"
    )
    result = subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=folder, capture_output=True, check=False)
    log = result.stdout.decode(errors="replace")
    assert result.returncode == 0 and (may_overflow or "Overfull" not in log), log[-1500:]
