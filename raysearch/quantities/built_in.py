"""The quantities that a job can name. Each is written as a user's own would be."""

import numpy as np
from pydantic import FiniteFloat

from raysearch.errors import InputError, suggestion
from raysearch.models.airline import Airline
from raysearch.models.entry import EntryGame
from raysearch.models.protocol import Model, Theta
from raysearch.quantities.simulation import Changes, Simulation
from raysearch.support.arrays import Floats

FOR_MODELS: dict[str, type[Model]] = {"median_elasticity": Airline, "median_markup": Airline, "entry_change": EntryGame}


def ratio(theta: Theta, numerator: str, denominator: str, times: FiniteFloat = 1.0) -> float | tuple[float, float]:
    """One parameter over another, such as a willingness to pay with `times` = −1."""
    top = times * theta[numerator]
    bottom = theta[denominator]
    if not top and not bottom:
        return -np.inf, np.inf  # every ratio is met nearby
    with np.errstate(divide="ignore", over="ignore"):
        return float(np.divide(top, bottom + 0.0))


def _elasticities(theta: Theta, simulation: Simulation) -> tuple[Floats, Floats]:
    """Each observed entrant's own-price elasticity under nested logit, and its price in the data's units."""
    model = simulation.model
    assert isinstance(model, Airline)
    elasticities = []
    prices = []
    nesting = theta["nesting"]
    for block in simulation.blocks:
        entered, shares, own_prices = np.split(block.outcomes, 3, axis=1)
        markets, firms = np.nonzero(entered)
        share = shares[markets, firms]
        price = own_prices[markets, firms]
        within = share / shares.sum(axis=1)[markets]
        elasticities.append(theta["demand_price"] * price * ((1 - nesting * within) / (1 - nesting) - share))
        prices.append(price * model.price_unit)
    if not any(map(len, prices)):
        raise InputError("No firm has entered any market, so there is no elasticity or markup. Remove that quantity.")
    return np.concatenate(elasticities), np.concatenate(prices)


def median_elasticity(theta: Theta, simulation: Simulation) -> float:
    """The median own-price elasticity of demand, over the observed entrants at their prices and shares."""
    return float(np.median(_elasticities(theta, simulation)[0]))


def median_markup(theta: Theta, simulation: Simulation, relative: bool = False) -> float:
    """The median of price less marginal cost over the observed entrants: in money, or `relative` to the price."""
    elasticities, prices = _elasticities(theta, simulation)
    return float(np.median(-(1.0 if relative else prices) / elasticities))


def entry_change(
    theta: Theta,
    simulation: Simulation,
    covariate: str,
    by: FiniteFloat | None = None,
    between: tuple[FiniteFloat, FiniteFloat] | None = None,
    player: str | None = None,
) -> tuple[float, float]:
    """Bounds on the change in the probability of entry when `covariate` rises `by` so much, or goes `between` values.

    The probability is that of one `player`, or of all, over the markets in which each is a potential entrant. Any
    equilibrium may be selected before the change, and any after it. With `model.outlets`, it is of the mean outlets.
    """
    game = simulation.model
    assert isinstance(game, EntryGame)
    if (by is None) == (between is None):
        raise InputError("entry_change needs either by = STEP or between = [FROM, TO]. Give one of them.")
    if player is not None and player not in game.players:
        raise InputError(f"entry_change names '{player}', which is no player. {suggestion(player, game.players)}")
    counted = np.array([player in (None, name) for name in game.players], dtype=np.float64)
    potential = np.concatenate([game.is_potential(block.covariates) @ counted for block in simulation.blocks]).mean()
    states: list[Changes] = [{}, {covariate: lambda old: old + (by or 0.0)}]
    if between is not None:
        states = [{covariate: value} for value in between]
    before, after = (simulation.mean(theta, lambda _, y: game.entrants(y, player), changes) for changes in states)
    return (after[0] - before[1]) / potential, (after[1] - before[0]) / potential
