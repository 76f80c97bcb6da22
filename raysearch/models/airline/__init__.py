"""Entry and nested-logit price competition, as in Ciliberto, Murry and Tamer (2021)."""

from raysearch.models.airline.model import Airline

__all__ = ["Airline"]
