"""Transport between merged rows and columns by POT, for problems too large for the warm-started solver."""

import warnings

import numpy as np

from raysearch.errors import NumericalError
from raysearch.solvers.network import Network
from raysearch.support.arrays import Floats, Ints

_MOST_EDGES_FOR_WARM_STARTS = 8000  # the two are as fast at about 80 rows by 80 columns; POT is 12 times faster at 500
_MOST_PIVOTS = 10**9
_OPTIMAL = 1


class Simplex(Network):
    """Every solve is exact, and starts from nothing."""

    def solve(self, weights: Floats, worst: bool, accuracy: float) -> Floats:
        """As `Solver.solve`, and always exact."""
        import ot  # slow to import

        if worst:
            self._combined = np.maximum.reduceat(self.costs * (weights > 0)[:, None], self.starts[:-1])
        else:
            self._combined = np.add.reduceat(self.costs * weights[:, None], self.starts[:-1])
        scale = self._combined.max() or 1.0
        total = self.masses.sum()
        shares = self.masses / total, self.row_masses / self.row_masses.sum()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the result's code is checked instead
            plan, log = ot.emd(*shares, self._combined / scale, _MOST_PIVOTS, log=True, check_marginals=False)
        if log["result_code"] != _OPTIMAL:
            raise NumericalError(f"The transport solver failed: {log['warning']}")
        self._prices = -scale * log["v"]
        return total * np.einsum("or,or->o", np.repeat(plan, np.diff(self.starts), axis=0), self.costs)


def merged_solver(costs: Floats, starts: Ints, masses: Floats, row_masses: Floats) -> Network:
    """The faster solver for a problem of this size."""
    kind = Network if len(masses) * len(row_masses) <= _MOST_EDGES_FOR_WARM_STARTS else Simplex
    return kind(costs, starts, masses, row_masses)
