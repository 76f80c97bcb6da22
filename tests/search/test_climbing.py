import numpy as np
import pytest

from raysearch.moments.misses import Misses
from raysearch.search.climbing import Climber
from raysearch.search.endpoints import Target
from raysearch.search.frame import Frame
from raysearch.search.history import History
from raysearch.search.linear import Linear
from raysearch.search.pieces import Piece
from tests import regions


def on_a_line(places, limit=np.nan):
    """Screens of one moment that misses by the parameter's value, or accepted tests if they have a `limit`."""
    is_test, count = not np.isnan(limit), len(places)
    plain = dict.fromkeys(["stage", "round", "step", "ends_ray", "aim", "piece", "rejected", "by_transport"], 0)
    columns = {name: [value] * count for name, value in (plain | {"accepted": is_test, "margin_limit": limit}).items()}
    misses = [None if is_test else Misses.of(np.array([place]), np.zeros(1)) for place in places]
    return History.of(np.c_[places], columns | {"ray": range(count), "margin": np.log(places), "misses": misses})


@pytest.mark.parametrize(("accepted_at", "tested_next"), [(0.1, 0.9), (1.2, 1.25)])
def test_an_end_takes_up_the_level_of_a_test_that_was_accepted_beyond_its_own(accepted_at, tested_next):
    origin, frame = np.array([0.1]), Frame(np.eye(1))
    space = regions.make_space(origin)
    model = Linear(space, origin, frame, np.array([0.1, 0.0]), np.array([[1.0], [0.0]]), 1, np.zeros(1))
    piece = Piece(0, space, origin, np.log(0.1), frame, np.ones(1))
    climber = Climber(piece, Target("a", "upper", np.ones(1)), model, 0.0, 0.01, [0])
    screens, accepted = on_a_line([0.1, 0.9, 1.25, 1.4]), on_a_line([accepted_at], limit=np.log(1.3))
    next(climber.round(screens, accepted, model, []))  # the first round has only steps
    tests = [ray.origin[0] for ray in next(climber.round(screens, accepted, model, [])) if not ray.screens]
    assert tests == [tested_next]
