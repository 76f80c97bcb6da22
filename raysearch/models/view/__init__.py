"""The one view of a model. Its `Layout` reads columns, and its `Law` predicts. Nothing else asks what it provides."""

from raysearch.models.view.law import Law, assuming
from raysearch.models.view.layout import Layout, require_complete

__all__ = ["Law", "Layout", "assuming", "require_complete"]
