"""The whole test, with all its shortcuts, against the paper's formulas written out."""

import numpy as np
import ot
import pytest

from raysearch.models.predictions import Listed, as_listed
from raysearch.montecarlo.randomness import Purpose
from raysearch.montecarlo.stopping import Tally
from raysearch.solvers.geometry import cost_matrix
from raysearch.transport.discrepancy import Simulator
from raysearch.transport.merged import ExactMasses, SimulatedMasses
from tests.helpers import plain
from tests.helpers.jobs import CROWDED, example_problem


def simulated_values(problem, theta=None):
    transport, settings = problem.tester.transport_at(theta or problem.theta()), problem.job.test
    # A fresh tally's floor is -inf, so every draw is computed to its value.
    draws = list(transport.draws(Tally(settings.model_copy(update={"stopping": "none"}), 1.0), range(settings.draws)))
    return np.array([draw.upper for draw in draws]), np.array([draw.relaxed for draw in draws])


def literal_outcome_test(problem):
    statistic, values = 0.0, np.zeros(problem.job.test.draws)
    for cached in problem.tester.blocks:
        simulator = Simulator(problem.law, problem.theta(), cached)
        (simulated,) = simulator.covariance_samples(problem.job.test)
        reference = as_listed(simulator.predict(cached.reference))
        observed = Listed(cached.block.outcomes, np.arange(cached.size + 1))
        statistic += plain.assignment(plain.outcome_costs(reference, observed, simulated, cached.x))
        for draw in range(len(values)):
            sets = as_listed(simulator.predict(cached.shocks(Purpose.DRAW, range(draw, draw + 1))))
            values[draw] += plain.supremum(plain.outcome_costs(reference, sets, simulated, cached.x), sets.starts)
    return statistic / problem.tester.size, values / problem.tester.size


@pytest.mark.parametrize("reference", ["sobol", "golden", "iid"])
@pytest.mark.parametrize(("size", "at"), [(130, {}), (50, CROWDED)])
def test_airline(reference, size, at):
    problem = example_problem("airline", size, at=at, test={"draws": 19, "reference": reference, "stopping": "none"})
    statistic, values = literal_outcome_test(problem)
    tally = problem.tester.test(problem.theta())
    assert tally.statistic == pytest.approx(statistic, rel=1e-8)
    assert simulated_values(problem)[0] == pytest.approx(values, rel=1e-8)
    assert (tally.exceedances, tally.critical_value) == ((values >= statistic).sum(), pytest.approx(values.max()))


def test_a_firm_that_never_enters_in_simulation_gives_huge_but_right_costs():
    problem = example_problem("airline", 130, test={"draws": 19})
    problem.space.values["fc_constant"] = 30.0
    tally = problem.tester.test(problem.theta())
    assert tally.statistic == pytest.approx(literal_outcome_test(problem)[0], rel=1e-8)
    assert tally.statistic > 1e5 and not tally.accepted


def test_relaxing_only_raises_a_draw():
    exact, none = simulated_values(example_problem("airline", 100, at=CROWDED, test={"draws": 19}))
    bounds, relaxed = simulated_values(
        example_problem("airline", 100, at=CROWDED, test={"draws": 19, "enumeration_limit": 1})
    )
    assert relaxed.all() and none.mean() < 0.5
    assert (bounds >= exact * (1 - 1e-10))[~none].all() and (bounds < 1.15 * exact).all()


def test_merging_identical_observations_changes_nothing():
    problem = example_problem(
        "entry", 90, test={"draws": 19, "reference": "sobol"}, at={"A_rival": -0.6, "B_rival": -0.6}
    )
    assert isinstance(problem.tester.transport_at(problem.theta()).blocks[0], SimulatedMasses)
    statistic, values = literal_outcome_test(problem)
    assert problem.tester.transport_at(problem.theta()).statistic == pytest.approx(statistic, rel=1e-8)
    assert simulated_values(problem)[0] == pytest.approx(values, rel=1e-8)


def test_exact_masses():
    problem = example_problem("entry", 40, test={"draws": 19})
    transport, cached = problem.tester.transport_at(problem.theta()), problem.tester.blocks[0]
    assert isinstance(transport.blocks[0], ExactMasses)
    sets, masses = problem.model.probabilities(problem.theta(), cached.x)
    weights = (masses[:, :, None] * sets.allowed / sets.allowed.sum(axis=1)[:, None]).sum(axis=1)
    atoms = np.array([[*y, *x] for x in cached.x for y in sets.support])
    covariance = np.cov(atoms.T, aweights=weights.ravel(), ddof=0)
    inverse = np.linalg.inv(covariance + 1e-5 * np.diag(np.diag(covariance)))

    def costs(points):
        differences = points[:, None] - atoms
        squares = ((differences @ inverse) * differences).sum(axis=2).reshape(len(points), 40, 1, 4)
        return np.where(sets.allowed, squares, np.inf).min(axis=3).reshape(len(points), -1)

    def solve(chosen):
        return ot.emd2(np.full(40, 1 / 40), masses.ravel() / 40, chosen)

    assert transport.statistic == pytest.approx(solve(costs(np.hstack([cached.block.outcomes, cached.x]))), rel=1e-8)
    for uniforms, value in zip(cached.sorted_uniforms(range(19)), simulated_values(problem)[0], strict=True):
        drawn = type(sets)(
            sets.support, sets.allowed[(uniforms[:, None] >= masses.cumsum(axis=1)).sum(axis=1)]
        ).listed()
        options = costs(np.hstack([drawn.outcomes, cached.x[drawn.owners()]]))
        assert value == pytest.approx(plain.supremum(options, drawn.starts, solve), rel=1e-8)


@pytest.mark.parametrize("discrepancy", ["latent", "latent_unweighted", "outcome"])
@pytest.mark.parametrize("slope", [-1.0, 2.0])
def test_interval_statistic(discrepancy, slope):
    problem = example_problem("interval", 60, at={"slope": slope}, test={"discrepancy": discrepancy})
    theta, cached = problem.theta(), problem.tester.blocks[0]
    x, y, u = cached.x, cached.block.outcomes[:, 0], cached.reference[:, 0]
    low, high = np.sort(theta["constant"] + theta["treated"] * x[:, 2:] + slope * x[:, :2], axis=1).T
    apart = x[:, None] - x[None]
    if discrepancy == "outcome":
        (sets,) = Simulator(problem.law, theta, cached).covariance_samples(problem.job.test)
        covariance = np.cov(
            np.hstack([(sets.lower + sets.upper) / 2, np.tile(x, (len(sets.lower) // 60, 1))]).T, ddof=0
        )
        covariance[0, 0] += np.mean((high - low) ** 2) / 12
        inverse = np.linalg.inv(covariance + 1e-5 * np.diag(np.diag(covariance)))
        nearest = np.clip(y[:, None] + apart @ inverse[0, 1:] / inverse[0, 0], low + 0.8 * u, high + 0.8 * u)
        differences = np.concatenate([(y[:, None] - nearest)[..., None], apart], axis=2)
        costs = ((differences @ inverse) * differences).sum(axis=2)
    else:
        covariance = np.cov(x.T, ddof=0)
        inverse = (
            np.linalg.inv(covariance + 1e-5 * np.diag(np.diag(covariance))) if discrepancy == "latent" else np.eye(3)
        )
        nearest = np.clip(u, ((y - high) / 0.8)[:, None], ((y - low) / 0.8)[:, None])
        costs = (u - nearest) ** 2 + ((apart @ inverse) * apart).sum(axis=2)
    assert problem.tester.transport_at(theta).statistic == pytest.approx(plain.assignment(costs) / 60, rel=1e-7)


@pytest.mark.parametrize("discrepancy", ["latent", "latent_unweighted", "outcome"])
def test_no_outcomes_within_the_intervals_beat_the_simulated_statistic(discrepancy):
    problem = example_problem("interval", 5, at={"slope": 4.0}, test={"discrepancy": discrepancy, "draws": 19})
    transport, cached = problem.tester.transport_at(problem.theta()), problem.tester.blocks[0]
    values, relaxed = simulated_values(problem)
    assert relaxed.all()
    for draw, value in enumerate(values):
        sets = Simulator(problem.law, problem.theta(), cached).predict(
            cached.shocks(Purpose.DRAW, range(draw, draw + 1))
        )
        grid = Listed(np.linspace(sets.lower[:, 0], sets.upper[:, 0], 4).T.reshape(-1, 1), np.arange(6) * 4)
        rows, _, columns = transport.blocks[0].sides(grid)
        assert plain.supremum(cost_matrix(rows, columns), grid.starts) / 5 <= value * (1 + 1e-9)


def test_the_parameter_free_statistic_is_the_papers_and_dominates():
    free = example_problem("interval", 50, test={"critical_value": "parameter_free", "draws": 19})
    cached, values = free.tester.blocks[0], simulated_values(free)[0]
    points = [np.hstack([u, cached.white_x]) for u in (cached.reference, cached.shocks(Purpose.DRAW, range(1)))]
    assert values[0] == pytest.approx(plain.assignment(((points[0][:, None] - points[1]) ** 2).sum(axis=2)) / 50)
    dependent = example_problem("interval", 50, test={"draws": 19})
    for slope in (0.0, -1.0, 30.0):
        assert (simulated_values(dependent, dependent.theta({"slope": slope}))[0] <= values).all()


@pytest.mark.parametrize(
    ("name", "size", "at", "moved"),
    [
        ("airline", 60, CROWDED, "mc_constant"),
        ("airline", 200, {}, "mc_constant"),
        ("entry", 12, {}, "A_constant"),
        ("entry", 2000, {}, "A_constant"),
        ("interval", 40, {}, "constant"),
        ("consideration", 300, {}, "cover"),
        ("custom", 30, {}, "constant"),
    ],
)
def test_bounds_place_every_draw_as_its_value_does(name, size, at, moved):
    problems = [
        example_problem(name, size, at=at, test={"draws": 39, "stopping": stopping}) for stopping in ("exact", "none")
    ]
    for shift in (0.0, 0.03, 0.1, 0.3, 1.0):
        theta = problems[0].theta({moved: problems[0].theta()[moved] + shift})
        early, full = (problem.tester.test(theta) for problem in problems)
        values = simulated_values(problems[1], theta)[0]
        exceeds = values >= full.statistic * (1 - 1e-8) - 1e-12
        assert early.accepted == full.accepted == (exceeds.sum() >= 2)
        assert (early.exceedances, full.exceedances) == (exceeds[: early.draws].sum(), exceeds.sum())
        assert full.critical_value == pytest.approx(np.sort(values)[-2], rel=1e-9)


def test_ties_count_as_exceedances():
    """Both players always enter, in the data and in every draw."""
    problem = example_problem(
        "entry", 30, at={"A_constant": 20.0, "B_constant": 20.0}, test={"draws": 19, "stopping": "none"}
    )
    assert problem.tester.test(problem.theta()).exceedances == 19
