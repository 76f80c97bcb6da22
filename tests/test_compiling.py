"""Kernels give the same bits whatever was compiled before them."""

import os
import subprocess
import sys

from tests.processes import ROOT

SCRIPT = """
import sys

import numba
import numpy as np

from raysearch.support.compiled import kernel


def power_plus(x, y):
    return x**2 + y


def strict_power_plus(x, y):
    return x**2 + y


kernels = {
    "reordering": kernel(reorder=True)(power_plus),
    "strict": kernel()(strict_power_plus),
    "a model's own": numba.njit(power_plus),
}
kernels[sys.argv[1]](1.0, 1.0)
for name in ("reordering", "strict"):
    print([kernels[name](*pair).hex() for pair in np.random.default_rng(0).standard_normal((200, 2))])
"""


def test_rounding_does_not_depend_on_the_order_of_compiling(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)

    def results(first):
        environment = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(tmp_path / first)}
        return subprocess.check_output([sys.executable, tmp_path / "script.py", first], env=environment)

    assert results("reordering") == results("strict") == results("a model's own")
