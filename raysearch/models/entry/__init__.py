"""Entry games of complete information."""

from raysearch.models.entry.game import EntryGame
from raysearch.models.entry.options import MOST_PLAYERS, Player
from raysearch.models.entry.two_players import bivariate_normal_cdf

__all__ = ["MOST_PLAYERS", "EntryGame", "Player", "bivariate_normal_cdf"]
