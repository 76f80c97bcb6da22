"""The protocol that built-in models and users' own share."""

import copy
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from raysearch.errors import InputError
from raysearch.job.table import Table
from raysearch.job.terms import Terms
from raysearch.models.features import Named
from raysearch.models.predictions import Discrete, Interval, Prediction
from raysearch.support.arrays import Flags, Floats, Ints, runs_of_equal_rows

if TYPE_CHECKING:
    from raysearch.models.networks.network import Network

Theta = Mapping[str, float]


@dataclass(frozen=True)
class Parameter:
    """One of a model's parameters. A job's `[parameters]` can change its start and narrow its range.

    Attributes:
        start: Where the search begins.
        lower: The least value at which the model is defined.
        upper: The greatest such value.
        scale: A typical step. The default search only starts from it, and learns its own.

    Examples:
        >>> raysearch.Parameter(start=1.0, lower=0.001).upper
        inf
    """

    start: float = 0.0
    lower: float = -np.inf
    upper: float = np.inf
    scale: float | None = None


@dataclass(frozen=True)
class Block:
    """Observations of one kind, such as the markets with the same potential entrants.

    Transport matches observations only within a block, and `predict` is given one block's rows at a time. Blocks may
    differ in their numbers of covariates, outcomes and shocks.

    Attributes:
        name: A name that no other block has.
        covariates: As (observations, covariates). Its rows become the `x` of `predict`.
        outcomes: As (observations, outcomes).
        shocks: How many standard random numbers an observation has.
        outcome_names: For tables and plots.
        units: For a panel, the unit of each observation, numbered from 0 over all blocks.
        shared_shocks: How many of the first shocks are the same for all observations of a unit.
        rows: The rows of the data behind each observation, counted from 0: one each, or a row of several. Only
            `estimate.cluster` and `estimate.weights` need them.
        network: Who heeds whom, if the observations interact. A `NetworkModel` sets it.

    Examples:
        >>> len(raysearch.Block("pairs", covariates=np.ones((5, 1)), outcomes=np.zeros((5, 2)), shocks=2))
        5
    """

    name: str
    covariates: Floats  # (n, number of covariates)
    outcomes: Floats  # (n, number of outcomes)
    shocks: int  # standard random numbers per observation
    outcome_names: Sequence[str] = ()
    units: Ints | None = None  # for panels: each observation's unit, numbered from 0 over all blocks
    shared_shocks: int = 0  # how many of the first shocks are the same for all observations of a unit
    rows: Ints | None = None  # (n,) or (n, rows of one observation)
    network: "Network | None" = field(default=None, repr=False, kw_only=True)
    # raysearch sorts the observations, and sets these two so that users' functions can have them in the data's order.
    positions: Ints | None = field(default=None, repr=False, kw_only=True)
    positions_in_all: int = field(default=0, repr=False, kw_only=True)

    def __len__(self) -> int:
        return len(self.outcomes)

    def named_outcomes(self) -> list[str]:
        """`outcome_names`, or numbers if there are none."""
        return list(self.outcome_names) or [f"outcome {place + 1}" for place in range(self.outcomes.shape[1])]

    def in_canonical_order(self) -> "Block":
        """Sorted by covariates. Outcomes only order observations that the test cannot tell apart."""
        if self.network is not None:
            if self.network.links is not None:  # their order is that of their ids
                return self
            keys = np.column_stack([self.network.groups, self.covariates, self.outcomes])
            return replace(self.subset(np.lexsort(keys.T[::-1])), network=self.network)
        units = np.zeros(len(self)) if self.units is None else self.units
        return self.subset(np.lexsort(np.column_stack([self.covariates, units, self.outcomes]).T[::-1]))

    def cells(self) -> int:
        """The number of distinct rows of covariates, in a block that is in canonical order."""
        return len(runs_of_equal_rows(self.covariates)) - 1

    def subset(self, rows: np.ndarray) -> "Block":
        """The block of these rows, given as numbers or as flags. It has no network."""

        def kept(values: Ints | None) -> Ints | None:
            return None if values is None else np.asarray(values)[rows]

        return replace(
            self,
            covariates=self.covariates[rows] + 0.0,
            outcomes=self.outcomes[rows] + 0.0,
            units=kept(self.units),
            rows=kept(self.rows),
            positions=kept(self.positions),
            network=None,
        )


class Model:
    """The base of every model. Derive from it, set the attributes, and write `predict`.

    Keys of the job's `[model]` table, other than `name`, go to `__init__`. In every method, `theta` maps each
    parameter's name to its value, `x` is (rows, covariates), `y` is (rows, outcomes) and `u` is (rows, shocks).

    Attributes:
        parameters: A `Parameter` for each name.
        outcomes: The data's columns that the model predicts.
        covariates: The data's columns that it takes as given. The shocks must be independent of them.
        group: A column. Transport then matches only observations that agree in it.
        shocks: How many standard random numbers an observation has.
        shock_distribution: Their law: "normal", or "uniform" on (0, 1).
        discrepancy: The default of the job's `test.discrepancy`. The latent ones need `invert`.
        affine_inverse: Whether the bounds from `invert` are affine in the outcome.
        narrow_sets: Whether most finite sets hold one outcome. If not, a part of the moment statistic has no power,
            and is skipped.
        sets_the_scale: If multiplying all parameters by a positive number changes no prediction: the one to hold at
            its start, unless the job fixes another at a value other than 0.

    Examples:
        >>> class Rounded(raysearch.Model):
        ...     outcomes, covariates = ["y"], ["x"]
        ...     parameters = {"slope": raysearch.Parameter(start=1.0)}
        ...
        ...     def predict(self, theta, x, u):
        ...         value = theta["slope"] * x[:, 0] + u[:, 0]
        ...         return raysearch.Interval(value - 0.5, value + 0.5)
        >>> Rounded().predict({"slope": 2.0}, np.ones((1, 1)), np.zeros((1, 1))).upper
        array([[2.5]])
    """

    parameters: Mapping[str, Parameter]
    outcomes: Sequence[str] = ()  # columns of the data
    covariates: Sequence[str] = ()
    group: str | None = None  # a column; only observations that agree in it are matched
    shocks: int = 1
    shock_distribution: Literal["normal", "uniform"] = "normal"
    discrepancy: Literal["outcome", "latent", "latent_unweighted"] = "outcome"
    affine_inverse: bool = False  # whether the bounds from `invert` are affine in the outcome
    narrow_sets: bool = True  # whether most finite sets hold one outcome, so that whitening features gains power
    sets_the_scale: str | None = None
    _interacts = False  # whether only a whole sample can be predicted
    # raysearch sets these two from the job.
    _job_terms = Terms()
    _assumed_rule: str | Callable[..., ArrayLike] | None = None

    def blocks(self, data: Table) -> list[Block]:
        """Optional: split the data into blocks in a way of your own. The split must not depend on outcomes."""
        data.require_apart(self.outcomes, [*self.covariates, *([self.group] if self.group else [])])
        outcomes = data.matrix(self.outcomes)
        covariates = data.matrix(self.covariates)
        groups = np.full(len(data), "all") if self.group is None else data.labels(self.group)
        rows = {str(name): np.flatnonzero(groups == name) for name in np.unique(groups)}
        return [
            Block(name, covariates[own], outcomes[own], self.shocks, tuple(self.outcomes), rows=own)
            for name, own in rows.items()
        ]

    def incomplete_rows(self, data: Table) -> Flags:
        """Optional: the rows of the observations that lack a covariate, for `data.drop_incomplete`.

        It must not look at outcomes. Only a model with `blocks` of its own needs it.
        """
        rows = data.incomplete(self.covariates)
        return rows if self.group is None else rows | (data.categories(self.group) == "")

    def constraints(self, theta: Theta) -> Mapping[str, float]:
        """Conditions beyond the parameters' ranges, by name. θ is feasible where none is negative."""
        return {}

    def latent(self, theta: Theta, x: Floats, shocks: Floats) -> Floats:
        """Turn standard `shocks` (m, shocks) into latent variables, whose law may depend on θ and on `x`."""
        return shocks

    def predict(self, theta: Theta, x: Floats, u: Floats) -> Prediction:
        """The set of outcomes that each row of covariates `x` and shocks `u` allows.

        A row's set must depend on that row alone, take all its randomness from `u`, and be bounded and not empty.

        Returns:
            An `Interval`, a `Finite`, a `Discrete` or a `Listed`, with a set for each row.
        """
        raise NotImplementedError

    def invert(self, theta: Theta, x: Floats, y: Floats) -> Interval:
        """Optional: the box of standard shocks under which each row's outcome `y` is predicted."""
        raise NotImplementedError

    def probabilities(self, theta: Theta, x: Floats) -> tuple[Discrete, Floats]:
        """Optional: the K sets that can be predicted, and their probabilities (m, K) at each row of `x`."""
        raise NotImplementedError

    def log_likelihood(self, theta: Theta, x: Floats, y: Floats) -> Floats:
        """Optional, for a model whose sets each hold one outcome: the log of each row's probability or density.

        The estimate is then that of maximum likelihood. A model whose `probabilities` lists such sets needs none.
        """
        raise NotImplementedError

    def features(self, theta: Theta, x: Floats, y: Floats) -> Named:
        """Optional: named functions of each row's outcome `y`, as (m,) arrays, for the moment statistic.

        A row's values must depend on that row alone. If the model predicts intervals, each feature must be monotone in
        each outcome. Put first those that selection cannot move. Without this method, features are automatic.
        """
        raise NotImplementedError

    def instruments(self, x: Floats) -> Named:
        """Named functions of each row's covariates. Every feature is summed against their levels and their tails."""
        names = list(self.covariates)
        if len(set(names)) != x.shape[1]:
            names = [f"covariate {place + 1}" for place in range(x.shape[1])]
        return dict(zip(names, x.T, strict=True))

    def regressors(self, x: Floats) -> Mapping[str, Floats]:
        """Optional: what each coefficient multiplies, as arrays of one shape whose first axis is that of `x`.

        Collinear ones get a warning, and a counterfactual leaves alone the rows in which a changed one multiplies 0.

        By default these are a constant and the covariates. The constant is left out if the covariates all have
        parameters of their own names, and no parameter is named like a constant.
        """
        columns = dict(zip(self.covariates, x.T, strict=True)) if len(self.covariates) == x.shape[1] else {}
        constants = [name for name in self.parameters if re.search("cons|intercept", name, re.IGNORECASE)]
        if not constants and columns.keys() <= self.parameters.keys():
            return columns
        return {constants[0] if constants else "a constant": np.ones(len(x))} | columns

    def covariate_places(self, width: int) -> Mapping[str, Sequence[int]]:
        """Which columns hold each covariate, in an `x` of `width` columns. Quantities change covariates by this."""
        names = list(self.covariates) if len(self.covariates) == width else []
        return {name: [place for place, other in enumerate(names) if other == name] for name in names}

    def with_covariates(self, covariates: Sequence[Floats]) -> "Model":
        """Optional: a copy whose `features` may use these covariates of all blocks, for instance to centre them."""
        return self

    def for_estimates(self) -> "Model":
        """Optional: a copy with the same law, whose simulations or instruments suit an estimate better."""
        return self

    def guess(self, blocks: Sequence[Block]) -> Theta:
        """Optional: rough values of any parameters, from the data. They only give the search a further start."""
        return {}

    def simulate_covariates(self, size: int, rng: np.random.Generator, **design: Any) -> Floats:
        """Optional: covariates for a study that has no data."""
        raise InputError("This model does not simulate covariates. Give the study a [data] table to take them from.")

    def blank_outcomes(self, data: Table) -> Mapping[str, ArrayLike]:
        """For `raysearch.simulate`: columns of any outcomes that `blocks` can read beside these covariates."""
        return dict.fromkeys(self.outcomes, 0.0)

    def outcomes_as_columns(self, block: Block, y: Floats) -> Mapping[str, ArrayLike]:
        """For `raysearch.simulate`: the cells that stand for these outcomes, each in the shape of `block.rows`."""
        if len(self.outcomes) != y.shape[1]:
            raise InputError(
                f"To simulate, {type(self).__name__} needs `blank_outcomes` and `outcomes_as_columns`, since its "
                "`blocks` does not simply read the columns of `outcomes`."
            )
        return dict(zip(self.outcomes, y.T, strict=True))

    def _far_pieces(self, near: Theta, blocks: Sequence[Block]) -> Sequence[Theta]:
        """Where sets are so wide that the region may have a further piece, apart from that `near` the best fit."""
        return ()

    def _keeping_preferred(self, rule: Any) -> "Model":
        """A copy that predicts only the outcomes that a rule of its own prefers, or with None, all."""
        if rule is None:
            return copy.copy(self)
        raise InputError(
            f"Only an entry game can select by profit or by an order. For {type(self).__name__}, give selection = "
            '"uniform", "first", "last" or a function.'
        )

    def provides(self, method: str) -> bool:
        """Whether this model has written the optional method of this name."""
        return getattr(type(self), method) is not getattr(Model, method)


def coefficients(theta: Theta, prefix: str, columns: Sequence[str]) -> Floats:
    """The parameters called `prefix` and then each column's name."""
    return np.array([theta[prefix + column] for column in columns], dtype=np.float64)


def least_squares(x: Floats, y: Floats) -> tuple[float, list[float], float]:
    """The constant, the slopes and the residuals' standard deviation, whatever the columns' units."""
    centre = x.mean(axis=0)
    scale = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
    slopes = np.linalg.lstsq((x - centre) / scale, y - y.mean())[0] / scale
    return float(y.mean() - centre @ slopes), slopes.tolist(), float(np.std(y - x @ slopes))


def distinct_parameters(pairs: Sequence[tuple[str, Parameter]]) -> dict[str, Parameter]:
    """These names and parameters as a dict, or an InputError if a name repeats."""
    names = [name for name, _ in pairs]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"Two parameters would be called '{repeated[0]}'. List each covariate once, or rename its column."
        )
    return dict(pairs)
