"""A job joined with its data and model."""

from raysearch.problem.problem import Problem

__all__ = ["Problem"]
