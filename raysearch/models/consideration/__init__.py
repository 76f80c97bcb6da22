"""Discrete choice from an unobserved choice set."""

from raysearch.models.consideration.layouts import MOST_ALTERNATIVES, OUTSIDE
from raysearch.models.consideration.model import Consideration

__all__ = ["MOST_ALTERNATIVES", "OUTSIDE", "Consideration"]
