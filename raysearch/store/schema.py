"""The tables of a run folder. A later format may add columns to those that users read, and never changes one."""

from collections.abc import Sequence

import pyarrow as pa

FORMAT = 4
MANIFEST = "manifest.json"
STATUS = "status.json"
DIAGNOSIS = "diagnosis.json"
FIT = "fit.json"
ENDS = "ends.json"
CLOSEST = "closest.json"
ESTIMATE = "estimate.json"

_PLACE = {
    "round": pa.int64(),
    "ray": pa.int64(),
    "step": pa.int64(),
    "stage": pa.int64(),
    "piece": pa.int64(),
    "aim": pa.string(),
    "ends_ray": pa.bool_(),
}
_VERDICT = {
    "accepted": pa.bool_(),
    "statistic": pa.float64(),
    "p_value": pa.float64(),
    "critical_value": pa.float64(),
    "draws_used": pa.int64(),
    "exceedances": pa.int64(),
    "relaxed_draws": pa.int64(),
    "no_equilibrium": pa.int64(),
}
_MARGIN = {"margin": pa.float64()}
_STEERING = {"decided_by": pa.string(), "little_power": pa.bool_(), "margin_limit": pa.float64()}
_MISSES = dict.fromkeys(("joint_misses", "single_misses"), pa.list_(pa.float32()))
_MARGIN_OF = {"margin_of": pa.string()}
_PRICES = {"dual_prices": pa.list_(pa.float32())}
_TARGET_TEST = {"name": pa.string(), "accepted": pa.bool_()}
_TARGET_TEST |= dict.fromkeys(("p_value", "margin", "margin_limit"), pa.float64())
_TARGET_TESTS = {"target_tests": pa.list_(pa.struct(_TARGET_TEST))}
# The columns that earlier formats lack, and what they stand for in their rows.
ADDED_COLUMNS = {
    "decided_by": "transport",
    "little_power": False,
    "margin_limit": float("nan"),
    "moments": False,
    "statistic": None,  # of a study's replication
    **dict.fromkeys([*_MISSES, *_MARGIN_OF, *_PRICES, *_TARGET_TESTS]),
}
DROPPED_COLUMNS = {("rays", name) for name in ("level", "stride", "precision")}  # earlier formats have these too
_TIMING = {"seconds": pa.float64(), "finished_at": pa.timestamp("ms", tz="UTC")}
_EVALUATIONS = {
    "accepted": _PLACE | _VERDICT | _MARGIN | _TIMING | _STEERING | _MARGIN_OF | _TARGET_TESTS,
    "rejected": _PLACE | _VERDICT | _MARGIN | _TIMING | _STEERING | _MARGIN_OF | _TARGET_TESTS,
    "screens": _PLACE | _MARGIN | _TIMING | _MISSES | _MARGIN_OF | _PRICES,
    "failed": _PLACE | {"error": pa.string()} | _TIMING,
}
EVALUATION_TABLES = tuple(_EVALUATIONS)
RESERVED_NAMES = frozenset(name for columns in _EVALUATIONS.values() for name in columns)

_RAYS = {
    "stage": pa.int64(),
    "round": pa.int64(),
    "number": pa.int64(),
    "origin": pa.list_(pa.float64()),
    "direction": pa.list_(pa.float64()),
    "length": pa.int64(),
    "aim": pa.string(),
    "screens": pa.bool_(),
    "piece": pa.int64(),
    "moments": pa.bool_(),
    **_MARGIN_OF,
}
_PARAMETER_FREE = {"draw": pa.int64(), "total": pa.float64()}
QUANTITIES = "quantities"  # a table that only a job with quantities has
QUANTITY_SCHEMA = pa.schema(
    {
        "quantity": pa.string(),
        "round": pa.int64(),
        "ray": pa.int64(),
        "step": pa.int64(),
        "lower": pa.float64(),
        "upper": pa.float64(),
        "error": pa.string(),
        "definition": pa.string(),
    }
)


ESTIMATE_STEPS = "estimate_steps"  # each row is the result of one of an estimate's tasks, as JSON
QUANTITY_STEPS = "estimate_quantity_steps"  # the same, for its quantities
ESTIMATE_STEPS_SCHEMA = pa.schema({"task": pa.string(), "result": pa.string()})


def column_of(parameter: str) -> str:
    """A parameter's column: its name, unless the tables use that for something else, as they do `round`."""
    return f"parameter_{parameter}" if parameter in RESERVED_NAMES else parameter


def run_schemas(parameters: Sequence[str]) -> dict[str, pa.Schema]:
    """The tables of a run with these parameters, by name."""
    theta = dict.fromkeys(map(column_of, parameters), pa.float64())
    tables = {name: theta | columns for name, columns in _EVALUATIONS.items()}
    return {
        name: pa.schema(columns)
        for name, columns in (tables | {"rays": _RAYS, "parameter_free": _PARAMETER_FREE}).items()
    }
