"""The keys of a job file."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    FiniteFloat,
    PrivateAttr,
    field_serializer,
    model_validator,
)

_OF_TRANSPORT = frozenset(("discrepancy", "critical_value", "covariance_rows", "enumeration_limit"))


def _no_booleans(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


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


Categories = Annotated[dict[str, str | float | bool] | None, BeforeValidator(lambda bases: bases or None)]


class Job(Section):
    """A whole job file. The manual's page on jobs explains each key."""

    seed: Seed = 0
    data: DataSettings | None = None
    model: ModelSettings
    categorical: Categories = None  # from a column to its base category
    test: TestSettings = TestSettings()
    search: SearchSettings = SearchSettings()
    estimate: EstimateSettings = EstimateSettings()
    parameters: dict[str, ParameterSettings] = {}
    combinations: dict[str, dict[str, FiniteFloat]] = {}
    quantities: dict[str, QuantitySettings] | None = None
    truth: dict[str, FiniteFloat] = {}  # of simulated data, shown beside the intervals
