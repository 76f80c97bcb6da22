"""The base of models in which each person's outcome depends on those of others."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from raysearch.errors import InputError
from raysearch.job.table import Table
from raysearch.models.networks import links as reading
from raysearch.models.networks.network import Network
from raysearch.models.predictions import Interval
from raysearch.models.protocol import Block, Model, Theta
from raysearch.support.arrays import Flags, Floats, Ints

MOST_PEOPLE = 100_000
MOST_ACTIONS = 12


class NetworkModel(Model):
    """The base of a game among linked people. Derive from it, set the attributes, and write `best_response`.

    The data have a row for each person, and one outcome: its action. The arguments replace the attributes of their
    names, so a job's `[model]` can give them. The attributes of `Model` keep their meaning.

    Attributes:
        actions: How many there are. They are the whole numbers from 0.
        links: A file or a DataFrame whose first two columns hold ids, or a sparse matrix in the order of the rows.
        id: The column of ids.
        directed: Whether a link only makes the first of its two people heed the second.
        group: A column. Without `links`, everybody in a group is linked to everybody else.
        group_shock: Whether the last of a person's `shocks` is the same for all of its group.
        peer_effect: Whether people heed the mean of their friends' actions ("share"), or the sum ("number").
        outsiders: Whether to "refuse" links to people who are not in the data, or to "drop" them.

    Examples:
        >>> class Effort(raysearch.NetworkModel):
        ...     outcomes, group, actions = ["effort"], "team", 3
        ...     parameters = {"peer": raysearch.Parameter(start=0.5)}
        ...
        ...     def best_response(self, theta, x, u, peers):
        ...         return np.digitize(theta["peer"] * peers + u[:, 0], [0, 1])
        >>> teams = pd.DataFrame({"team": np.arange(60) // 4})
        >>> sorted(set(raysearch.simulate({"model": Effort()}, data=teams).effort))
        [0, 1, 2]
    """

    actions: int = 2
    links: Any = None
    id: str = "id"
    directed: bool = False
    group_shock: bool = False
    peer_effect: Literal["share", "number"] = "share"
    outsiders: Literal["refuse", "drop"] = "refuse"
    _interacts = True

    def __init__(
        self,
        links: Any = None,
        id: str | None = None,
        group: str | None = None,
        directed: bool | None = None,
        outsiders: Literal["refuse", "drop"] | None = None,
    ) -> None:
        given = {"links": links, "id": id, "group": group, "directed": directed, "outsiders": outsiders}
        vars(self).update({name: value for name, value in given.items() if value is not None})

    def best_response(self, theta: Theta, x: Floats, u: Floats, peers: Floats) -> ArrayLike:
        """Each row's action, if the mean or the sum of its friends' actions is `peers`. That is 0 without friends.

        It must depend on that row alone, and for each row either never fall or never rise as `peers` grows.
        """
        raise NotImplementedError

    def predict_all(self, theta: Theta, x: Floats, u: Floats, network: Network) -> Interval:
        """In place of `best_response`, for any other game: each person's least and greatest action in any equilibrium.

        `x` and `u` have a row for each person of the `network`. Nothing is known then of which actions go together, so
        the test has less power.
        """
        raise NotImplementedError

    def provides(self, method: str) -> bool:
        """Whether this model has written the optional method of this name."""
        return getattr(type(self), method) is not getattr(NetworkModel, method)

    def blocks(self, data: Table) -> list[Block]:
        """One block of all people, with their network."""
        self._require_usable(len(data))
        (outcome,) = self.outcomes
        data.require_apart(self.outcomes, [*self.covariates, *([self.group] if self.group else [])])
        actions = data.numbers(outcome)
        top = self.actions - 1
        problem = f"'{outcome}' is " + ("neither 0 nor 1" if top == 1 else f"not a whole number from 0 to {top}")
        data.refuse(~np.isin(actions, range(self.actions)), problem, "Number the actions from 0.", outcome)

        order, network = self._network(data)
        x = data.matrix(self.covariates)[order]
        return [Block("all", x, actions[order, None], self.shocks, (outcome,), rows=order, network=network)]

    def _require_usable(self, people: int) -> None:
        name = type(self).__name__
        if self.links is None and self.group is None:
            raise InputError("The model does not say who is linked. Give model.links, model.group or both.")
        if self.group_shock and self.group is None:
            raise InputError("model.group_shock needs groups. Name their column in model.group.")
        if len(self.outcomes) != 1 or self.actions not in range(2, MOST_ACTIONS + 1):
            raise InputError(f"{name} needs one column in `outcomes`, and `actions` from 2 to {MOST_ACTIONS}.")
        if self.peer_effect not in ("share", "number"):
            raise InputError(f'{name}.peer_effect must be "share" or "number".')
        if people > MOST_PEOPLE:
            raise InputError(
                f"There are {people:,} people, and the limit is {MOST_PEOPLE:,}. Take a random sample of whole groups "
                "or networks."
            )

    def _network(self, data: Table) -> tuple[Ints, Network]:
        """Each person's row, and the network. People are sorted by group and id, so the rows' order cannot matter."""
        labels = np.zeros(len(data)) if self.group is None else data.labels(self.group)
        groups = np.unique(labels, return_inverse=True)[1]
        order = np.argsort(groups, kind="stable")
        if self.links is None:
            if groups.max() + 1 == len(groups):
                raise InputError(f"No two people share a value of '{self.group}'. Name the groups in model.group.")
            return order, Network(groups[order])
        if sparse.issparse(self.links):
            pairs = reading.pairs_in_matrix(self.links, data)
        else:
            with data.if_a_column_is_missing("Name the column of people's ids in model.id."):
                order = np.lexsort((data.labels(self.id), groups))
            pairs = reading.pairs_in_table(self._link_table(data), data, self.id, self.group, self.outsiders == "drop")
        return order, Network(groups[order], reading.matrix_of(pairs, order, self.directed), self.directed)

    def _link_table(self, data: Table) -> Table:
        """It is read once, so that a counterfactual has the links of its estimate."""
        if "_links_as_read" not in vars(self):
            vars(self)["_links_as_read"] = reading.table_of_links(self.links, data, self.id)
        return vars(self)["_links_as_read"]

    def incomplete_rows(self, data: Table) -> Flags:
        """Nobody leaves a network unless the job says so, since that changes the others' game."""
        rows = super().incomplete_rows(data)
        if self.outsiders != "drop":
            fix = f"Leaving out a person changes its friends' game. Fill in the value, or {reading.DROP_OUTSIDERS} too."
            shown = [self.id] if data.has_column(self.id) else []
            data.refuse(rows, "data.drop_incomplete would remove people from the network", fix, *shown)
        elif rows.any():
            data.add_note("The people who are left out no longer count among anybody's friends.")
        return rows

    def outcomes_as_columns(self, block: Block, y: Floats) -> Mapping[str, ArrayLike]:
        """Whole numbers."""
        return super().outcomes_as_columns(block, y.astype(np.int64))
