"""The keys of a job file."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    FiniteFloat,
    PlainSerializer,
    PrivateAttr,
    field_serializer,
    model_serializer,
    model_validator,
)

IN_MEMORY = "given in memory"  # as a manifest has it
_LONGEST_LIST = 100  # a longer one holds data, which no folder keeps
_OF_TRANSPORT = frozenset(("discrepancy", "critical_value", "covariance_rows", "enumeration_limit"))


def _no_booleans(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _names(value: Any) -> Any:
    """Players may be numbers."""
    value = [value] if isinstance(value, str | int) else value
    return (
        [str(name) if isinstance(name, int) else name for name in value] if isinstance(value, list | tuple) else value
    )


Count = Annotated[int, BeforeValidator(_no_booleans), Field(ge=1)]
Seed = Annotated[int, BeforeValidator(_no_booleans), Field(ge=0)]


class Section(BaseModel):
    """A table of a job file. It refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class DataSettings(Section):
    """The job's `[data]`."""

    path: str = ""  # a DataFrame needs none
    encoding: str | None = None
    separator: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    columns: list[str] | None = None  # of a file without a header
    empty_rows: Literal["keep", "skip"] | None = None
    drop_incomplete: bool = False


class ModelSettings(BaseModel):
    """Keys other than `name` belong to the model."""

    model_config = ConfigDict(extra="allow", frozen=True)
    name: str
    _live: Any = PrivateAttr(None)  # the instance or class that the job gave in place of this table

    @model_serializer(mode="wrap", when_used="json")
    def _without_links(self, serialize: Callable[[Any], Any]) -> Any:
        """Links that are given in memory are data, which no folder keeps."""
        links = (self.model_extra or {}).get("links")
        return serialize(self.model_copy(update={"links": IN_MEMORY}) if hasattr(links, "shape") else self)

    @model_validator(mode="wrap")
    @classmethod
    def _from_object(cls, value: Any, validate: Callable[[Any], "ModelSettings"]) -> "ModelSettings":
        if not hasattr(value, "predict"):
            return validate(value)
        settings = validate({"name": (value if isinstance(value, type) else type(value)).__name__})
        settings._live = value
        return settings


class TestSettings(Section):
    """The job's `[test]`."""

    __test__ = False
    statistic: Literal["transport", "moments", "both"] = "moments"
    coverage: Literal["joint", "each"] = "joint"
    alpha: Annotated[float, Field(gt=0, lt=1)] = 0.05
    draws: Annotated[Count, Field(le=1_000_000)] = 1000
    stopping: Literal["exact", "none", "betting"] = "exact"
    rank: Literal["valid", "paper"] = "valid"
    discrepancy: Literal["latent", "latent_unweighted", "outcome"] | None = None
    critical_value: Literal["dependent", "parameter_free"] = "dependent"
    reference: Literal["sobol", "golden", "iid", "exact"] | None = None
    covariance_samples: Annotated[Count, Field(le=1000)] = 20
    covariance_rows: Annotated[Count, Field(le=1_000_000)] = 2000
    enumeration_limit: Count = 10_000
    tolerance: Annotated[FiniteFloat, BeforeValidator(_no_booleans), Field(ge=0)] = 0.0
    omit_features: Annotated[list[str], BeforeValidator(_listed)] = []

    @model_validator(mode="before")
    @classmethod
    def _transport_if_its_keys_are_given(cls, keys: Any) -> Any:
        """Otherwise a job that describes the paper's test would silently get another."""
        if isinstance(keys, Mapping) and not _OF_TRANSPORT.isdisjoint(keys):
            return {"statistic": "transport", **keys}
        return keys

    @property
    def uses_moments(self) -> bool:
        """Whether moments decide, alone or beside transport."""
        return self.statistic in ("moments", "both")

    @property
    def uses_transport(self) -> bool:
        """Whether transport decides, alone or beside moments."""
        return self.statistic in ("transport", "both")

    @property
    def needs_inverse(self) -> bool:
        """Whether the test measures distances among shocks, which takes the model's `invert`."""
        return self.uses_transport and self.discrepancy != "outcome"


class SearchSettings(Section):
    """The job's `[search]`."""

    method: Literal["aimed", "paper"] = "aimed"
    rounds: Annotated[int, Field(ge=0)] | None = None
    rays: Annotated[Count, Field(le=1_000_000)] | None = None
    tests_per_ray: Count = 10
    seed: Seed | None = None
    max_tests: Count | None = None
    first_point_tests: Annotated[int, Field(ge=0)] = 3000
    precision: Annotated[float, Field(gt=0, lt=1)] = 0.005
    starts: list[dict[str, FiniteFloat]] = []
    restarts: Annotated[int, Field(ge=0)] = 2
    outlines: list[tuple[str, str]] | None = None
    give_up_after: str | Annotated[FiniteFloat, BeforeValidator(_no_booleans), Field(gt=0)] | None = None


class EstimateSettings(Section):
    """The job's `[estimate]`."""

    cluster: str | None = None
    weights: str | None = None
    counts: str | None = None
    in_run: bool = True


def unused_design(estimate: Mapping[str, Any]) -> str | None:
    """What a finite-sample result must say, if the job's `[estimate]` has clusters or weights."""
    if not (keys := [name for key, name in (("cluster", "clusters"), ("weights", "weights")) if estimate.get(key)]):
        return None
    return (
        f"The finite-sample test does not use the {' or '.join(keys)}. It takes the observations to be drawn "
        "independently and without regard to their outcomes, and its level holds only then."
    )


class ParameterSettings(Section):
    """One entry of the job's `[parameters]`."""

    start: FiniteFloat | None = None
    lower: float | None = None
    upper: float | None = None
    scale: Annotated[FiniteFloat, Field(gt=0)] | None = None
    fixed: FiniteFloat | None = None
    same_as: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _is_table(cls, value: Any) -> Any:
        if isinstance(value, int | float):
            raise ValueError(f"should be a table, such as {{ start = {value} }} or {{ fixed = {value} }}")
        return value

    @model_validator(mode="after")
    def _fixed_or_tied_alone(self) -> "ParameterSettings":
        keys = self.model_dump(exclude_none=True).keys()
        if self.same_as is not None and len(keys) > 1:
            raise ValueError(f"is tied, so it takes no other key. Give those to {self.same_as}")
        if self.fixed is not None and len(keys) > 1:
            raise ValueError("is fixed, so it takes no start, bounds or scale")
        return self


class QuantitySettings(BaseModel):
    """Keys other than these belong to the function."""

    model_config = ConfigDict(extra="allow", frozen=True)
    ratio: tuple[str, str] | None = None
    function: str | Callable[..., Any] | None = None

    @field_serializer("function")
    def _by_name(self, function: str | Callable[..., Any] | None) -> str | None:
        return getattr(function, "__name__", "function") if callable(function) else function

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return {"function": value} if callable(value) else value
        terms = [term.strip() for term in value.split("/")]
        return {"ratio": terms} if len(terms) == 2 and ":" not in value else {"function": value}

    @model_validator(mode="after")
    def _one_kind(self) -> "QuantitySettings":
        if (self.ratio is None) == (self.function is None):
            raise ValueError('should have either ratio = ["NUMERATOR", "DENOMINATOR"] or function = "file.py:name"')
        return self


class Order(Section):
    """A rule of selection: each of these players in turn gets the equilibrium that it prefers."""

    order: Annotated[list[str], Field(min_length=1), BeforeValidator(_names)]


NamedRule = Literal["uniform", "first", "last", "most_profitable", "least", "greatest"]
NAMED_RULES = get_args(NamedRule)
SelectionRule = NamedRule | Order | Callable[..., Any]


def _rule(value: Any) -> Any:
    """None stands for any selection."""
    is_named = isinstance(value, str) and value in ("any", *NAMED_RULES)
    if isinstance(value, Mapping) and list(value) == ["order"]:
        return Order.model_validate(value)
    if not (is_named or value is None or callable(value) or isinstance(value, Order)):
        raise ValueError(
            'is not known. Give "any", "uniform", "first", "last" or a function, or for an entry game '
            '"most_profitable" or { order = ["A", "B"] }, or on a network "least" or "greatest"'
        )
    return None if value == "any" else value


def described(value: Any) -> Any:
    """A setting as a manifest keeps it. A function is given by its name, and an array or a table only by its kind."""
    if isinstance(value, BaseModel):
        value = dict(value)
    if isinstance(value, Mapping):
        return {str(key): described(own) for key, own in value.items()}
    if isinstance(value, list | tuple):
        return list(map(described, value)) if len(value) <= _LONGEST_LIST else "list"
    if value is None or isinstance(value, str | int | float):
        return value
    return getattr(value, "__name__", type(value).__name__)


def rule_in_words(rule: Any) -> str:
    """For a note. The rule may be as a manifest keeps it."""
    rule = described(rule)
    return f"by the order {', '.join(rule['order'])}" if isinstance(rule, Mapping) else f"by the rule '{rule}'"


class Assumption(Section):
    """What a job assumes of which outcome in a set occurs."""

    selection: Annotated[SelectionRule | None, BeforeValidator(_rule), PlainSerializer(described)] = None


class Shift(Section):
    """A change that a job file can state."""

    times: FiniteFloat = 1.0
    plus: FiniteFloat = 0.0

    def __call__(self, old: Any) -> Any:
        """The new value."""
        return self.times * old + self.plus


def _shift(value: Any) -> Any:
    if isinstance(value, Mapping) and not value.keys() <= Shift.model_fields.keys():
        raise ValueError("should be a value, or a table such as { times = 1.1 } or { plus = 2 }")
    return Shift.model_validate(value) if isinstance(value, Mapping) else value


def _holding(value: Any) -> Any:
    try:
        return value if isinstance(value, str) and value in ("any", "kept") else _rule(value)
    except ValueError as error:
        raise ValueError(f'{error}, or else "kept"') from None


def _by_name(value: Any) -> Any:
    return dict.fromkeys(_names(value)) if isinstance(value, str | list | tuple) else value


Names = Annotated[list[str], BeforeValidator(_names)]


class CounterfactualSettings(Section):
    """One of the job's `[counterfactuals]`. `Estimate.counterfactual` explains each key."""

    change: dict[str, Annotated[Any, BeforeValidator(_shift)]] = {}
    where: Any = None
    remove: Names = []
    merge: Names = []
    merged: Literal["best", "mean", "new"] = "best"
    parameters: dict[str, Annotated[FiniteFloat | Callable[..., Any], BeforeValidator(_shift)]] = {}
    data: Any = None
    measures: Annotated[dict[str, Callable[..., Any] | None] | None, BeforeValidator(_by_name)] = None
    selection: Annotated[Literal["any", "kept"] | SelectionRule | None, BeforeValidator(_holding)] = None
    given_outcomes: bool = False
    moves: bool = False


Categories = Annotated[dict[str, str | float | bool] | None, BeforeValidator(lambda bases: bases or None)]


class Job(Assumption):
    """A whole job file. The manual's page on jobs explains each key."""

    seed: Seed = 0
    data: DataSettings | None = None
    model: ModelSettings
    categorical: Categories = None  # from a column to its base category
    test: TestSettings = TestSettings()
    search: SearchSettings = SearchSettings()
    estimate: EstimateSettings = EstimateSettings()
    parameters: dict[str, ParameterSettings] = {}
    report: Annotated[list[str], BeforeValidator(_listed)] | None = None  # the parameters that get intervals
    combinations: dict[str, dict[str, FiniteFloat]] = {}
    quantities: dict[str, QuantitySettings] | None = None
    counterfactuals: Annotated[dict[str, CounterfactualSettings] | None, PlainSerializer(described)] = None
    truth: dict[str, FiniteFloat] = {}  # of simulated data, shown beside the intervals
