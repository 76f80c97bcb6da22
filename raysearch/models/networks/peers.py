"""A person chooses 1 when its constant, its covariates' terms, its friends' effect and its shocks sum to 0 or more."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from scipy.special import ndtr, ndtri

from raysearch.models.networks.equilibria import Responses, binary_cuts
from raysearch.models.networks.model import NetworkModel
from raysearch.models.networks.network import Network
from raysearch.models.networks.surprise import log_of_probits
from raysearch.models.protocol import Block, Parameter, Theta, coefficients, distinct_parameters, least_squares
from raysearch.support.arrays import Flags, Floats

_FIRST_EFFECT = {"share": 0.5, "number": 0.05}
_STRONG_EFFECT = 2.7  # of all friends together
_RAREST = 0.01  # a share of ones that a guess takes seriously


class Peers(NetworkModel):
    """Each person's own shock is a standard normal. That of its group is normal too, with the deviation `sd_group`."""

    def __init__(
        self,
        outcome: str = "y",
        covariates: Sequence[str] = (),
        id: str | None = None,
        links: Any = None,
        directed: bool = False,
        group: str | None = None,
        group_shock: bool = False,
        peer_effect: Literal["share", "number"] = "share",
        peer_sign: Literal["positive", "negative", "any"] = "positive",
        outsiders: Literal["refuse", "drop"] = "refuse",
    ) -> None:
        super().__init__(links, id, group, directed, outsiders)
        self.outcomes = (outcome,)
        self.covariates = tuple(covariates)
        self.group_shock = group_shock
        self.peer_effect = peer_effect
        self.shocks = 1 + group_shock
        first = _FIRST_EFFECT[peer_effect]
        effects = {
            "positive": Parameter(first, lower=0.0),
            "negative": Parameter(-first, upper=0.0),
            "any": Parameter(0.0, scale=first),
        }
        pairs = [(name, Parameter()) for name in ("constant", *covariates)]
        pairs.append(("peer", effects[peer_sign]))
        pairs += [("sd_group", Parameter(0.3, lower=0.0))] * group_shock
        self.parameters = distinct_parameters(pairs)

    def _index(self, theta: Theta, x: Floats) -> Floats:
        return theta["constant"] + x @ coefficients(theta, "", self.covariates)

    def _shock(self, theta: Theta, u: Floats) -> Floats:
        return u[..., 0] + theta["sd_group"] * u[..., 1] if self.group_shock else u[..., 0]

    def best_response(self, theta: Theta, x: Floats, u: Floats, peers: Floats) -> Flags:
        """Whether choosing 1 pays."""
        return self._index(theta, x) + theta["peer"] * peers + self._shock(theta, u) >= 0

    def responses(self, theta: Theta, x: Floats, u: Floats, units: Floats) -> Responses:
        """To any total, which times `units` is `peers`. `u` is (samples, people, shocks)."""
        alone = self._index(theta, x) + self._shock(theta, u)
        return Responses(*binary_cuts(alone, theta["peer"] * units))

    def chances(self, theta: Theta, x: Floats, peers: Floats) -> Floats:
        """That each row's best response is 1, as (rows, 1)."""
        deviation = np.hypot(1.0, theta["sd_group"]) if self.group_shock else 1.0
        return ndtr((self._index(theta, x) + theta["peer"] * peers) / deviation)[:, None]

    def log_chance_of_equilibrium(self, theta: Theta, block: Block) -> float:
        """At least that of the block's outcomes. Where there may be no equilibrium, they are not held to be one."""
        network = block.network
        assert network is not None
        if network.is_directed and theta["peer"] < 0:
            return 0.0
        y = block.outcomes[:, 0]
        payoffs = self._index(theta, block.covariates) + theta["peer"] * self._peers(network, y)
        return log_of_probits(y, payoffs, network.groups, theta["sd_group"] if self.group_shock else 0.0)

    def _peers(self, network: Network, y: Floats) -> Floats:
        return network.mean(y) if self.peer_effect == "share" else network.total(y)

    def regressors(self, x: Floats) -> Mapping[str, Floats]:
        """The constant and the covariates."""
        return {"constant": np.ones(len(x)), **dict(zip(self.covariates, x.T, strict=True))}

    def guess(self, blocks: Sequence[Block]) -> Theta:
        """About a probit's coefficients, with the friends' effect at its start."""
        (block,) = blocks
        assert block.network is not None
        y = block.outcomes[:, 0]
        _, slopes, _ = least_squares(block.covariates, y)
        level = ndtri(np.clip(y.mean(), _RAREST, 1 - _RAREST))
        density = np.exp(-(level**2) / 2) / np.sqrt(2 * np.pi)
        scaled = np.array(slopes) / density
        peers = self._peers(block.network, y)
        constant = level - block.covariates.mean(axis=0) @ scaled - self.parameters["peer"].start * peers.mean()
        return {"constant": constant, **dict(zip(self.covariates, scaled, strict=True))}

    def _far_pieces(self, near: Theta, blocks: Sequence[Block]) -> Sequence[Theta]:
        """Under a strong effect that is centred on the mean payoff, dominance decides hardly anybody."""
        (block,) = blocks
        assert block.network is not None
        if self._assumed_rule is not None:
            return ()
        greatest = 1.0 if self.peer_effect == "share" else float(block.network.degrees.mean())
        centred = near["constant"] - float(self._index(near, block.covariates).mean())
        effect = self.parameters["peer"]
        strong = [own for own in (_STRONG_EFFECT, -_STRONG_EFFECT) if effect.lower < own < effect.upper]
        return [{**near, "constant": centred - own / 2, "peer": own / greatest} for own in strong]
