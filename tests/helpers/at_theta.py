"""A table's numbers at a given θ, with no estimate before them."""

from raysearch.commands.analyst import table_of_kind
from raysearch.problem import Problem


def bounds(job, data, theta, /, kind="counterfactual", **options):
    """The least and the greatest value of each row, by its keys."""
    problem = Problem(job, data)
    if kind == "effects":
        options = {"covariates": None, "outcomes": None, "as_elasticities": False} | options
    table = table_of_kind(problem, kind, options)
    keys = [tuple(row["keys"]) for row in table.description()["rows"].values()]
    found = [member.bounds(problem.law, problem.theta(theta)) for member in table.members]
    return dict(zip(keys, found, strict=True))
