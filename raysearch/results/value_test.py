"""The object that `p_value_of` returns."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from raysearch.search.endpoints import SETTLED
from raysearch.support.digits import told_apart


@dataclass(frozen=True)
class ValueTest:
    """The finite-sample test of one parameter's value with the others free, from `raysearch.p_value_of`.

    Attributes:
        name: The parameter.
        value: The value that is tested.
        p_value: The highest that a search has found over the other parameters. The exact one is at least as high. It is
            above α where `value` is in the interval of `test.coverage = "each"`.
        status: "settled" if the search found no more gain, and otherwise "stalled" or "stopped by failures".
        theta: The value of every parameter at which `p_value` was found.
        alpha: The job's `test.alpha`.

    Examples:
        >>> result = raysearch.p_value_of("job.toml", "quality", 0.6, overrides=["test.draws=199"])
        >>> result.p_value <= 0.05, result.status
        (True, 'settled')
    """

    name: str
    value: float
    p_value: float
    status: str
    theta: Mapping[str, float]
    alpha: float

    def to_dict(self) -> dict[str, Any]:
        """The attributes, as `raysearch test --others-free --json` prints them."""
        return asdict(self) | {"guarantee": "finite-sample"}

    def __repr__(self) -> str:
        doubt = "" if self.status == SETTLED else " A better search might find a much higher one."
        return (
            f"{self.name} = {self.value:g}, with the other parameters free, has a finite-sample p-value of "
            f"{told_apart(self.p_value, self.alpha, 3)[0]}.\nIt is the highest that a search has found "
            f"({self.status}).{doubt}"
        )
