import numpy as np
import pytest

from tests.helpers import regions
from tests.helpers.regions import make_space, search
from tests.search.test_aimed import smooth_region, statuses

CENTRE, RADIUS = np.array([1.0, 2.0, 0.3]), 1.0
_TANGENTS = np.arctan2(1, 2) + np.array([-1, 1]) * np.arcsin(RADIUS / 5**0.5)
# Each with its range over the ball. The last is least inside it.
QUANTITIES = {
    "ratio": (lambda a, b, *_: a / b, np.tan(_TANGENTS)),
    "norm": (lambda a, b, c: np.sqrt(a**2 + b**2 + c**2), np.linalg.norm(CENTRE) + np.array([-1, 1])),
    "steep": (lambda a, b, c: np.exp(2 * (a - c)), np.exp(1.4 + 2 * 2**0.5 * np.array([-1, 1]))),
    "distance": (lambda a, b, c: (a - 1.3) ** 2 + (b - 2.4) ** 2 + (c - 0.3) ** 2, np.array([0.0, 2.25])),
}


def ends(schedule, function):
    values = function(*schedule.history.points[schedule.history.accepted].T)
    return np.array([values.min(), values.max()])


@pytest.mark.filterwarnings("ignore:divide by zero")
@pytest.mark.parametrize(("moments", "share"), [(False, 0.03), (True, 0.02)], ids=["margins", "moments"])
def test_nonlinear_quantities_are_recovered_to_a_small_share_of_their_width(moments, share):
    region = smooth_region(lambda x: (x - CENTRE) / RADIUS, make_space(CENTRE + 0.4))
    region.noise, region.lower, region.upper = 0.05, CENTRE - 1, CENTRE + 1
    functions = {name: function for name, (function, _) in QUANTITIES.items()}
    schedule = search(region.space, region.answer, moments=moments, quantities=functions, restarts=0)
    assert set(statuses(schedule).values()) == {"settled"}
    for name, (function, exact) in QUANTITIES.items():
        assert ends(schedule, function) == pytest.approx(exact, abs=share * np.ptp(exact)), name


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(3))
def test_a_quantity_of_ten_parameters_is_recovered_where_other_ends_points_fall_short(seed):
    region = regions.ellipsoid(0, 10)
    shape = regions._shape(np.random.default_rng(0), 10)
    weights = np.linalg.solve(shape.T, np.random.default_rng(1).standard_normal(10))
    weights /= np.linalg.norm(weights @ shape)

    def function(*point):
        return np.sinh(weights @ np.array(point))

    aimed, unaimed = (
        search(region.space, region.answer, moments=True, quantities=own, restarts=0, seed=seed)
        for own in ({"q": function}, None)
    )
    assert np.ptp(ends(aimed, function)) >= 0.98 * 2 * np.sinh(1) > 1.2 * np.ptp(ends(unaimed, function))


@pytest.mark.parametrize("seed", range(3))
def test_along_an_unbounded_direction_only_a_quantity_that_keeps_growing_is_unbounded(seed):
    region = smooth_region(lambda x: x[:1], make_space([0.0, 0.0], lower=[-np.inf, 0.0]))
    functions = {
        "grows": lambda a, b: a + np.log1p(b),
        "levels": lambda a, b: a + np.tanh(b),
        "flat": lambda a, b: 0 * a,
    }
    schedule = search(region.space, region.answer, moments=True, quantities=functions, restarts=0, seed=seed)
    found = statuses(schedule)
    assert [found[f"upper {name}"] for name in functions] == ["apparently unbounded", "settled", "settled"]
    assert ends(schedule, functions["levels"]) == pytest.approx([-1, 2], abs=0.06)
