"""What `help()` shows, and how the package is layered."""

import ast
import doctest
import graphlib
import inspect
import re
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest

import raysearch
from raysearch.examples import write_example
from tests.helpers.fake_pool import run_here
from tests.helpers.processes import ROOT

EXPLAINED = [name for name in raysearch.__all__ if not name.endswith("Error") or name == "RaysearchError"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """As `raysearch init custom` and `raysearch run job.toml` leave it."""
    folder = tmp_path_factory.mktemp("examples")
    write_example("custom", folder)
    run_here(folder / "job.toml", folder / "runs/job", estimates=True)
    return folder


@pytest.mark.long
def test_every_public_name_has_an_example_that_runs(folder, monkeypatch):
    monkeypatch.chdir(folder)
    names = {"raysearch": raysearch, "np": np, "pd": pd, "region": raysearch.load("runs/job", job="job.toml")}
    names["estimate"] = names["region"].estimate
    members = [inspect.getmembers(kind, inspect.isfunction) for kind in (raysearch.Region, raysearch.Estimate)]
    methods = [method for own in members for name, method in own if name[0] != "_"]
    for public in [getattr(raysearch, name) for name in EXPLAINED] + methods:
        examples = doctest.DocTestParser().get_doctest(inspect.getdoc(public), names, public.__name__, None, 0)
        result = doctest.DocTestRunner().run(examples)
        assert result.attempted and not result.failed, public.__name__


def imports():
    """Each module's imports from the package, wherever in it they stand."""
    found = defaultdict(set)
    for file in (ROOT / "raysearch").rglob("*.py"):
        module = ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        for node in ast.walk(ast.parse(file.read_text())) if "files" not in file.parts else []:
            if isinstance(node, ast.ImportFrom) and node.module.startswith("raysearch"):
                inner = [f"{node.module}.{alias.name}" for alias in node.names]
                is_module = [(ROOT / f"{name.replace('.', '/')}.py").exists() for name in inner]
                found[module] |= {name if own else node.module for name, own in zip(inner, is_module, strict=True)}
    return found


@pytest.mark.parametrize("depth", [2, None], ids=["packages", "modules"])
def test_no_imports_go_in_a_circle(depth):
    graph = defaultdict(set)
    for module, used in imports().items():
        own, *others = (".".join(name.split(".")[:depth]) for name in (module, *used))
        graph[own] |= set(others) - {own}
    order = list(graphlib.TopologicalSorter(graph).static_order())  # it raises on a circle
    assert order.index("raysearch.errors") < order.index("raysearch.cli")


def test_only_the_folders_that_choose_store_or_describe_a_statistic_know_it_by_name():
    naming = {
        file.relative_to(ROOT / "raysearch").parts[0]
        for file in (ROOT / "raysearch").rglob("*.py")
        if re.search(r'"(transport|both)"|(==|in|\() ?"moments"', file.read_text())
    }
    assert naming <= {"job", "inference", "store", "results", "study"} and "inference" in naming
