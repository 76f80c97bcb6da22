"""Reading the keys of an entry game's `[model]`, and refusing those that do not go together."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict

from raysearch.errors import InputError
from raysearch.models.entry.outcomes import PLAYER, ByPlayer, Number
from raysearch.support.arrays import Floats

MOST_PLAYERS = 8
MOST_PROFILES = 2**MOST_PLAYERS


class Player(BaseModel):
    """A `[model.players.NAME]` table: the player's column of entry, and covariates that only it has."""

    model_config = ConfigDict(extra="forbid")
    entered: str | None = None
    covariates: Sequence[str] = ()


def as_tables(players: Any) -> Any:
    """From a number of players, or a list of their names, to a table for each."""
    if isinstance(players, int):
        require_few_profiles(players, 1)
        players = list(range(1, players + 1))
    if not isinstance(players, list | tuple):
        return players
    if len(set(map(str, players))) < len(players):
        raise ValueError("names a player twice")
    return {str(name): {} for name in players}


Players = Annotated[Mapping[str, Player], BeforeValidator(as_tables)]


def require_few_profiles(count: int, outlets: int) -> None:
    """Every profile is tried in every simulated market."""
    if count < 2:
        raise InputError(f"An entry game takes 2 to {MOST_PLAYERS} players, and the job has {count}. List them all.")
    if count > MOST_PLAYERS:
        raise InputError(
            f"An entry game takes 2 to {MOST_PLAYERS} players, and the job has {count}. Its 2^{count} profiles would "
            f"need {2.0 ** min(count, 900) * count * 8e-4:.3g} GB a 100,000 markets. Pool the smaller players."
        )
    if (outlets + 1) ** count > MOST_PROFILES:
        most = int(MOST_PROFILES ** (1 / count) + 1e-9) - 1
        raise InputError(
            f"{count} players with up to {outlets} outlets have {(outlets + 1) ** count:,} profiles, and the limit is "
            f"{MOST_PROFILES}. Set model.outlets = {most}, and write any greater number as {most}."
        )


def require_exact_mixing(count: int, outlets: int, form: str) -> None:
    """Mixed equilibria can all be found only where indifference is linear in the rivals' probabilities."""
    if outlets > 1 or (count > 2 and form in ("by_number", "log_number")):
        raise InputError(
            'model.solution = "mixed" needs one outlet a player, and with three players or more, effects that add up '
            'over rivals. Set model.rival_effects = "common", or model.solution = "rationalizable", which includes it.'
        )


def choose_outcome(
    players: Mapping[str, Player],
    covariates: Mapping[str, Sequence[str]],
    entered: str | None,
    number: str | None,
    is_long: bool,
    profiles: Floats,
) -> ByPlayer | Number:
    """What the data show of each market."""
    has_own_columns = any(player.entered for player in players.values())
    names = [entered or "", *(column for own in covariates.values() for column in own)]
    if is_long and (templated := [name for name in names if PLAYER in name]):
        raise InputError(
            f"'{templated[0]}' has {PLAYER} in it, which is for data with a row a market. With model.market and "
            "model.firm, each firm's row holds its own value: name that one column."
        )
    if number is not None:
        if has_own_columns or entered not in (None, number):
            raise InputError("model.number is for data that do not say who entered. Remove it, or remove `entered`.")
        return Number(number, is_long, profiles)
    if is_long:
        if has_own_columns:
            raise InputError(
                "With a row for each market and firm, one column holds entry. Name it in model.entered, and in none "
                "of model.players."
            )
        return ByPlayer(dict.fromkeys(players, entered or "entered"), is_long, profiles)
    if entered is not None and PLAYER not in entered:
        raise InputError(
            f"model.entered = '{entered}' gives every player one column. If that holds the number of entrants, set "
            f'model.number = "{entered}". If each player has a column, put {PLAYER} in the name where the player\'s '
            "goes. With a row for each market and firm, set model.market and model.firm."
        )
    return ByPlayer({name: player.entered or entered or name for name, player in players.items()}, is_long, profiles)
