"""The battery's designs. A seed decides each one's size, truth and other settings."""

import functools
from dataclasses import replace

import numpy as np

from tests.battery import choices, games, own, regressions

TWISTS = {
    regressions.binary: ["logit", "rare", "units", "clusters", "weights", "misfit"],
    regressions.brackets: ["plain", "collinear", "censored", "misfit"],
    regressions.refusals: ["plain", "hostile"],
    regressions.any_bracket: ["hostile"],
    regressions.interval: ["plain", "hostile"],
    games.game: ["no rivalry", "hostile", "weak", "rare", "complements", "units", "dummies", "clusters", "misfit"],
    games.three_players: ["hostile"],
    games.bare_game: ["plain"],
    games.entrants: ["plain"],
    games.airline: ["plain"],
    choices.logit: ["menus", "rare", "misfit", "no spread", "panel"],
    choices.unseen_menus: ["hostile"],
    own.threshold: ["units", "rare", "misfit"],
    own.growth: ["plain"],
    own.understated: ["plain", "hostile"],
    own.shaded: ["hostile"],
    own.bounds: ["plain", "point", "clusters"],
    own.instrumented: ["plain", "weak"],
}
KINDS = {f"{family.__name__}, {twist}": (family, twist) for family, twists in TWISTS.items() for twist in twists}


@functools.cache
def design_of(name, seed):
    family, twist = KINDS[name]
    return replace(family(np.random.default_rng([seed, *name.encode()]), twist), name=name)


def some_names(seed, count):
    """So many kinds, chosen by the seed."""
    return [
        name for name in KINDS if name in set(np.random.default_rng(seed).choice(list(KINDS), count, replace=False))
    ]
