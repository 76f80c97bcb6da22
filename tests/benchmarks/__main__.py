"""python -m tests.benchmarks [SECTION]...; all of them by default."""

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
    "gridded": "searching",
    "ablation": "searching",
    "jagged": "searching",
    "seeds": "seeds",
    "against_rays": "rays",
    "size": "sizing",
    "size_of_each": "sizing",
    "power": "power",
    "each": "one_at_a_time",
    "misfit": "power",
    "moments": "costs",
    "cliffs": "costs",
    "small": "small",
    "forecasts": "small",
    "study": "panel",
    "each_study": "panel",
    "other_truths": "panel",
    "cluster": "panel",
    "battery": "battery",
    "estimates": "estimating",
    "findings": "findings",
    "counterfactuals": "findings",
    "network_size": "networks",
    "network_power": "networks",
    "network_widths": "networks",
    "network_runs": "networks",
    "villages": "networks",
    "carriers": "carriers",
    "real_carriers": "carriers",
}


def benchmark_of(section):
    return getattr(importlib.import_module(f"tests.benchmarks.{SECTIONS[section]}"), section)


def main(sections):
    if unknown := set(sections) - SECTIONS.keys():
        sys.exit(f"There is no section {unknown.pop()}. Choose from: {' '.join(SECTIONS)}")
    for section in sections:
        benchmark = benchmark_of(section)
        print(f"\n== {section}: {benchmark.__doc__}", flush=True)
        with threadpool_limits(1):
            benchmark()


if __name__ == "__main__":
    main(sys.argv[1:] or list(SECTIONS))
