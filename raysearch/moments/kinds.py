"""Which kind of moment statistic a model gets."""

from raysearch.models.protocol import Theta
from raysearch.moments.design import MomentDesign
from raysearch.moments.network import NetworkStatistic
from raysearch.moments.rows import RowStatistic
from raysearch.moments.statistic import MomentStatistic


def moment_statistic(design: MomentDesign, theta: Theta) -> MomentStatistic:
    """That of a network, or of independent rows."""
    return NetworkStatistic(design, theta) if design.law.interacts else RowStatistic(design, theta)
