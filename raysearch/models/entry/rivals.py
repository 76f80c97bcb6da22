"""The forms that rival effects can take. Each is linear in its parameters."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from raysearch.support.arrays import Floats

Form = Literal["own", "common", "by_rival", "by_pair", "by_number", "log_number"]


def rival_terms(form: Form, players: Sequence[str], profiles: Floats) -> dict[str, Floats]:
    """For each parameter, what it multiplies in each payoff, as (profiles, players). Each outlet is a rival."""
    is_player = np.eye(len(players))
    rivals = profiles.sum(axis=1, keepdims=True) - profiles
    as_rival = {name: profiles[:, [k]] * (1 - is_player[k]) for k, name in enumerate(players)}
    match form:
        case "own":
            return {f"{name}_rival": rivals * is_player[k] for k, name in enumerate(players)}
        case "common":
            return {"rival": rivals}
        case "by_rival":
            return {f"rival_{name}": term for name, term in as_rival.items()}
        case "by_pair":
            return {
                f"{name}_rival_{rival}": term * is_player[k]
                for k, name in enumerate(players)
                for rival, term in as_rival.items()
                if rival != name
            }
        case "by_number":
            most = int(rivals.max())
            return {f"rival_{number}": (rivals >= number).astype(np.float64) for number in range(1, most + 1)}
        case "log_number":
            return {"rival": np.log1p(rivals)}
