"""python -m tests.benchmarks [speed] [workers] [dispatch] [large] [resume] [search]; all of them by default."""

import importlib
import sys

from threadpoolctl import threadpool_limits

SECTIONS = {
    "speed": "speed",
    "workers": "scaling",
    "dispatch": "scaling",
    "large": "scaling",
    "resume": "resuming",
    "search": "searching",
}

for section in sys.argv[1:] or SECTIONS:
    benchmark = getattr(importlib.import_module(f"tests.benchmarks.{SECTIONS[section]}"), section)
    print(f"\n== {section}: {benchmark.__doc__}", flush=True)
    with threadpool_limits(1):
        benchmark()
