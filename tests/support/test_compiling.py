"""How kernels are compiled and cached."""

import os
import re
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core import caching, registry

from raysearch.support.compiled import kernel
from tests.helpers.processes import ROOT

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


@pytest.mark.exhaustive
def test_rounding_does_not_depend_on_the_order_of_compiling(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)

    def results(first):
        environment = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(tmp_path / first)}
        return subprocess.check_output([sys.executable, tmp_path / "script.py", first], env=environment)

    assert results("reordering") == results("strict") == results("a model's own")


@pytest.mark.long
def test_the_process_that_compiles_the_airline_model_gets_the_numbers_of_one_that_loads_it(tmp_path):
    script = "from tests.benchmarks import workload; print(workload.simulated_panel([(2, 50)]).to_csv())"
    environment = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(tmp_path)}
    compiled, loaded = (subprocess.check_output([sys.executable, "-c", script], env=environment) for _ in range(2))
    assert compiled == loaded


def test_the_private_parts_of_numba_still_do_what_the_kernels_rely_on():
    """If this fails after an upgrade of Numba, mend `support/compiled.py`."""
    assert hasattr(caching.CompileResultCacheImpl, "_locator_classes") and hasattr(caching.Cache, "_impl_class")
    assert isinstance(numba.njit(lambda: 0)._cache, caching.NullCache)
    assert hasattr(registry.cpu_target.target_context, "cached_internal_func")

    def fresh():
        return np.zeros(1)[0]

    assert kernel(allocates=True)(fresh)() == 0
    with pytest.raises(Exception, match="NRT"):  # `_nrt` is honoured
        kernel()(lambda: np.zeros(1)[0])()
    again = kernel(allocates=True)(fresh)
    assert again() == 0 and again.stats.cache_hits


USED_KERNELS = """
import sys

import numba

import raysearch
from tests.helpers.own_models import line_data, own_job

raysearch.test(own_job("Line", {"statistic": "moments", "draws": 19}), data=line_data())
found = (own for module in list(sys.modules.values()) for own in vars(module).values())
print(*{own.__module__ for own in found if isinstance(own, numba.core.dispatcher.Dispatcher) and own.signatures})
"""


@pytest.mark.long
def test_a_job_compiles_only_what_it_uses():
    used = subprocess.check_output([sys.executable, "-c", USED_KERNELS], cwd=ROOT, text=True)
    assert "raysearch.moments" in used and not re.search("solvers|transport|airline|entry", used)
