"""The outcome of testing one θ."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from raysearch.inference.stopping import Tally

LOW_POWER = (
    "The statistic lies below nearly all simulated draws. The model is more dispersed than the data there, "
    "and the test has little power against that."
)


def has_little_power(exceedances: Any, draws: Any) -> Any:
    return (draws >= 20) & (exceedances >= 0.98 * draws)


@dataclass(frozen=True)
class TestResult:
    __test__ = False
    theta: Mapping[str, float]
    accepted: bool
    statistic: float
    p_value: float
    critical_value: float | None  # only with test.stopping = "none"
    draws_used: int
    exceedances: int
    relaxed_draws: int
    no_equilibrium: int  # simulated observations without one, over the draws used
    seconds: float  # of CPU

    @classmethod
    def of(cls, theta: Mapping[str, float], tally: "Tally", seconds: float) -> "TestResult":
        counts = tally.draws, tally.exceedances, tally.relaxed_draws, tally.no_equilibrium
        return cls(theta, bool(tally.accepted), tally.statistic, tally.p_value, tally.critical_value, *counts, seconds)

    @property
    def warnings(self) -> list[str]:
        return [LOW_POWER] if has_little_power(self.exceedances, self.draws_used) else []

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"warnings": self.warnings}

    def __repr__(self) -> str:
        critical = "" if self.critical_value is None else f", critical value {self.critical_value:.6g}"
        lines = [
            f"θ is {'accepted' if self.accepted else 'rejected'}: statistic {self.statistic:.6g}{critical}, "
            f"p-value {self.p_value:.3g}",
            f"{self.exceedances:,} of {self.draws_used:,} draws reached the statistic; {self.relaxed_draws:,} were "
            f"relaxed. {self.seconds:.2f} CPU-seconds.",
        ]
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])
