"""The outcome of testing one θ."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from raysearch.support.digits import told_apart
from raysearch.support.rounding import rounded_up

if TYPE_CHECKING:
    from raysearch.montecarlo.stopping import Tally

LOW_POWER = (
    "The statistic lies below nearly all simulated draws. The model is more dispersed than the data there, "
    "and the test has little power against that."
)
MANY_WITHOUT_EQUILIBRIUM = 0.02  # a share of simulated observations. Each hides a misfit of about its own size
NO_EQUILIBRIUM = (
    "Those predict every outcome, so the test can hardly reject such a θ. In an entry game they come from rival "
    'effects of opposite signs: if you know the sign, set model.rival_sign = "negative" or "positive".'
)
_BARELY_ACCEPTED = 2.5  # times α


def least_roomy_p_value(alpha: float) -> float:
    """A best p-value below this leaves so little room for a region that the model is said to barely fit."""
    return min(_BARELY_ACCEPTED * alpha, (1 + alpha) / 2)


@dataclass(frozen=True)
class TestResult:
    """The decision on one θ, from `raysearch.test`.

    Under `test.statistic = "both"`, the statistic and its counts are those of `decided_by`.

    Attributes:
        theta: The value of every parameter, fixed ones too.
        accepted: Whether θ belongs to the confidence region.
        statistic: How far the data are from what θ predicts.
        p_value: About the chance of so large a statistic under θ and the worst selection. θ is rejected when it is
            at most α. When drawing stopped early it is an estimate, on the right side of α.
        critical_value: The largest statistic that would be accepted. None unless `test.stopping = "none"`.
        draws_used: The number of samples that were simulated before the decision was certain.
        exceedances: How many of those had a statistic at least as large as the data's.
        relaxed_draws: How many had too many selections to try, and got an upper bound instead.
        no_equilibrium: The number of simulated observations that had no equilibrium, over the draws used.
        seconds: CPU time.
        decided_by: "moments" or "transport": the statistic that speaks most against θ.
        tolerance: The job's `test.tolerance`.
        p_value_is_bound: Whether `p_value` is only an upper bound, as it is under betting.
        little_power: Whether transport's statistic lies below nearly all its draws. `warnings` explains it.
        observations: The number of observations in the data, and so in each draw.
        alpha: The job's `test.alpha`.
        held_at_start: The free parameters that were given no value, and so were held at their start values. The
            decision is on the whole θ, so a rejection may be due to them.
        target_tests: Under `test.coverage = "each"`, a dict for each parameter, combination and quantity that had a
            test of its own, with its `name`, `p_value`, and whether it `accepted`. The other attributes then describe
            the guard, and θ counts for an interval if both accept it.

    Examples:
        >>> result = raysearch.test("job.toml", {"quality": 0.6})
        >>> result.accepted, result.p_value <= 0.05
        (False, True)
    """

    __test__ = False
    theta: Mapping[str, float]
    accepted: bool
    statistic: float
    p_value: float
    critical_value: float | None
    draws_used: int
    exceedances: int
    relaxed_draws: int
    no_equilibrium: int
    seconds: float
    decided_by: str = "transport"
    tolerance: float = 0.0
    p_value_is_bound: bool = False
    little_power: bool = False
    observations: int = 0
    alpha: float = 0.05
    held_at_start: tuple[str, ...] = ()
    target_tests: Sequence[Mapping[str, Any]] = ()

    @classmethod
    def of(
        cls, theta: Mapping[str, float], last: "Tally", seconds: float, held_at_start: tuple[str, ...] = ()
    ) -> "TestResult":
        """Build the result from the tally of the last part of the test that was needed."""
        tally = last.strongest()
        return cls(
            theta=theta,
            accepted=bool(last.accepted),
            statistic=tally.statistic,
            p_value=min(tally.p_value / tally.share, 1.0),
            critical_value=tally.critical_value,
            draws_used=tally.draws,
            exceedances=tally.exceedances,
            relaxed_draws=tally.relaxed_draws,
            no_equilibrium=tally.no_equilibrium,
            seconds=seconds,
            decided_by=tally.leading,
            tolerance=tally.settings.tolerance,
            p_value_is_bound=tally.settings.stopping == "betting" or not tally.exceedances,
            little_power=last.little_power,
            observations=tally.observations,
            alpha=round(tally.settings.alpha / tally.share, 14),
            held_at_start=held_at_start,
            target_tests=tuple(last.target_tests()),
        )

    @property
    def warnings(self) -> list[str]:
        """What a reader of this result must be told."""
        found = [LOW_POWER] if self.little_power else []
        share = self.no_equilibrium / (self.draws_used * self.observations) if self.observations else 0.0
        if self.accepted and share >= MANY_WITHOUT_EQUILIBRIUM:
            found.append(f"{share:.0%} of the simulated observations have no equilibrium. {NO_EQUILIBRIUM}")
        return found

    @property
    def notes(self) -> list[str]:
        """What keeps the decision from being misread."""
        found = []
        if self.held_at_start:
            held = ", ".join(f"{name} = {self.theta[name]:g}" for name in self.held_at_start)
            found.append(
                f"Parameters that were not named were held at their start values: {held}. This tests that one whole "
                "θ, and is no test of the named parameters alone. For that, see their intervals from `raysearch run`."
            )
        if self.accepted and (against := [own["name"] for own in self.target_tests if not own["accepted"]]):
            found.append(f"It does not count for the intervals of {', '.join(against)}, whose own tests reject it.")
        if not self.accepted and self._plain_p_value > self.alpha:
            found.append(f"Under test.rank = 'paper', a p-value a little above α = {self.alpha:g} rejects too.")
        return found

    def to_dict(self) -> dict[str, Any]:
        """The attributes, `notes` and `warnings`, as `raysearch test --json` prints them."""
        return asdict(self) | {"notes": self.notes, "warnings": self.warnings}

    def _statistic_text(self) -> str:
        name = "moment statistic" if self.decided_by == "moments" else "statistic"
        if self.critical_value is None:
            return f"{name} {self.statistic:.6g}"
        # An accepted statistic can be above its critical value, by a rounding error that counts as a tie.
        shown = min(self.statistic, self.critical_value) if self.accepted else self.statistic
        statistic, critical = told_apart(shown, self.critical_value, 6)
        return f"{name} {statistic}, critical value {critical}"

    @property
    def _plain_p_value(self) -> float:
        """Without the rounding error of its division by a share of α."""
        return float(f"{self.p_value:.12g}")

    def _p_value_text(self) -> str:
        """On the same side of α as the p-value itself."""
        p_value = self._plain_p_value
        if not self.p_value_is_bound:
            return told_apart(p_value, self.alpha, 3)[0]
        bound = rounded_up(p_value, 2)
        return f"at most {min(bound, self.alpha) if p_value <= self.alpha else bound:g}"

    def __repr__(self) -> str:
        verdict = "accepted" if self.accepted else "rejected"
        under = f" under a tolerance of {self.tolerance:g}" if self.tolerance else ""
        lines = [
            f"θ is {verdict}{under}: {self._statistic_text()}, p-value {self._p_value_text()}",
            f"{self.exceedances:,} of {self.draws_used:,} draws reached the statistic; {self.relaxed_draws:,} were "
            f"relaxed. {self.observations:,} observations; {self.seconds:.2f} CPU-seconds.",
        ]
        return "\n".join(lines + self.notes + [f"Warning: {warning}" for warning in self.warnings])
