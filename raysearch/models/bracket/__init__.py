"""Regression of an outcome that is seen only as a bracket."""

from raysearch.models.bracket.model import BracketRegression

__all__ = ["BracketRegression"]
