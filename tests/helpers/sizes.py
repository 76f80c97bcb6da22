"""Designs on which the test's size is measured, by the tests and by `make bench SECTIONS=size`."""

import itertools
from dataclasses import replace
from unittest import mock

import numpy as np

from raysearch.inference.statistics import Part, empty_tally
from raysearch.models.predictions import as_listed
from raysearch.moments import directions
from raysearch.moments.ranges import products
from raysearch.montecarlo.stopping import Level, exceedance_threshold
from raysearch.problem import Problem
from raysearch.problem.targets import TargetsRecipe
from raysearch.study.moment_adversary import worst_for_moments
from raysearch.study.replication import Cell, Replicator, ReplicatorRecipe
from tests.helpers import forms
from tests.helpers.jobs import CROWDED, example_job, example_problem, simulate
from tests.helpers.own_models import line_data, own_job

FEW_SAMPLES = {"covariance_rows": 200, "covariance_samples": 2}


def verdicts(problem, selection, truth=None, alpha=0.2, **test):
    """Whether the start is rejected, on sample after sample simulated there or at `truth`, with the same covariates."""
    recipe = ReplicatorRecipe(problem.model_recipe, problem.blocks, problem.theta(), [1 - alpha], 0)
    replicator, settings = Replicator(problem.model, recipe), problem.job.test.model_copy(update={"draws": 19} | test)
    cell = Cell(problem.tester.size, {}, selection, problem.theta(truth), "", settings)
    for number in itertools.count():
        yield not replicator.decide(replicator.simulate(cell, number))[0]


def rejections(problem, selection, replications, truth=None, **test):
    return sum(itertools.islice(verdicts(problem, selection, truth, **test), replications))


def target_verdicts(problem, alpha, draws, most):
    """For each of `most` samples at the start: whether it fails to count for each free parameter's interval.

    Each parameter has its own adversary, who takes the worst of three selections: those that push its combination up
    and down, and the worst for the guard. The pilots stay, and every sample has draws of its own. The combinations
    are used even where they would not pay.
    """
    keys = {"statistic": "moments", "alpha": alpha, "draws": draws * most}
    settings, rng = problem.job.test.model_copy(update=keys), np.random.default_rng(0)
    recipe = replace(problem.recipe().recipe, settings=settings, targets=TargetsRecipe(problem.job.parameters, {}, []))
    statistic = recipe.with_law(problem.law).statistic("moments", problem.theta())
    with mock.patch.object(directions, "_WORTH_DIRECTING", np.inf):
        moments = statistic.guard or statistic.plain
    part = Part("moments", settings.model_copy(update={"draws": draws}))
    for first in range(0, draws * most, draws):
        sets = [
            block.predict(np.arange(len(own)), problem.law.standard_shocks(rng, len(own), own.shocks))
            for block, own in zip(moments.blocks, problem.blocks, strict=True)
        ]
        drawn, for_guard = (
            list(moments.draws(Level(0.0), range(first, first + draws))),
            worst_for_moments(moments, sets),
        )

        def rejects(outcomes, name, drawn=drawn):
            for own in (statistic.plain, moments):
                own.observed_sums = own.sums_of(outcomes)
                vars(own).pop("observed_misses", None)
            tally = empty_tally(part, statistic, None, True)
            for draw in drawn:
                tally.add(draw._replace(exceeds=draw.upper >= exceedance_threshold(tally.statistic)))
            return not tally.accepted or any(
                own["name"] == name and not own["accepted"] for own in tally.target_tests()
            )

        yield [
            rejects(max([for_guard, *_pushing(moments, sets, place)], key=_gauge_for(moments, place)), name)
            for place, name in enumerate(problem.space.names)
        ]


def _pushing(moments, sets, place):
    """The selections that make a target's combination least and greatest."""
    for sign in (-1, 1) if len(moments.catalogue.joint) else ():
        outcomes = []
        for block, instruments, own in zip(moments.blocks, moments.instruments, map(as_listed, sets), strict=True):
            joint = instruments[block.cached.cell_of[own.owners()], : moments.catalogue.joint_instruments]
            weights = moments.whitened.matrix[:, len(moments.catalogue.joint) + place]
            scores = sign * products(block.values(own.outcomes, own.owners()), joint) @ weights
            outcomes.append(own.outcomes[np.lexsort((scores, own.owners()))[own.starts[:-1]]])
        yield outcomes


def _gauge_for(moments, place):
    def gauge(outcomes):
        own = moments.further_misses(moments.sums_of(outcomes))[:, 0, place : place + 1].max(initial=0)
        return max(moments.distance_of(outcomes) / moments.typical_critical_value, own / 2)

    return gauge


def three_players(size):
    job = {
        "model": {"name": "entry", "players": {name: {"covariates": ["x"]} for name in "ABC"}},
        "test": {"statistic": "transport"},
        "parameters": {
            f"{name}_{term}": {"start": start} for name in "ABC" for term, start in (("constant", 0.7), ("rival", -1.0))
        },
    }
    return Problem(job, simulate("entry", size).assign(C=0, x=np.random.default_rng(0).integers(0, 2, size)))


def continuous_entry(size, reference):
    data = simulate("entry", size).assign(hub_A=np.random.default_rng(0).standard_normal(size))
    return Problem(example_job("entry", test={"reference": reference}), data)


def own(name, size, **options):
    return Problem(own_job(name, FEW_SAMPLES, **options), line_data(size).assign(y=0.0))


# Each has a θ that is clearly not its start.
DESIGNS = {
    "airline": (lambda: example_problem("airline", 40, at=CROWDED, test=FEW_SAMPLES), {"mc_constant": 4.9}),
    "entry, exact": (lambda: example_problem("entry", 300), {"A_constant": -0.8}),
    "entry, continuous": (lambda: continuous_entry(60, "sobol"), {"A_constant": -3.0}),
    "entry, three players": (lambda: three_players(200), {"A_constant": -2.0}),
    "interval": (lambda: example_problem("interval", 30), {"constant": 3.0}),
    "consideration": (lambda: example_problem("consideration", 200), {"cover": -0.5}),
    "custom": (lambda: example_problem("custom", 30), {"constant": 1.6}),
}
COUNTS = {"constant": -0.3, "size": 0.5, "rival_1": 1.0, "rival_2": -0.5}  # a first rival helps, so numbers are open
WIDE_CHOICES = {
    "name": "consideration",
    "attributes": ["price_{alternative}"],
    "chosen": "pick",
    "shock_law": "extreme_value",
}
# The models' optional forms.
FORMS = {
    "entry, by rival": (
        lambda: forms.entry_problem(40, rival_effects="by_rival", theta={"rival_A": -1.5, "rival_B": -0.8}),
        {"constant": -3.0},
    ),
    "entry, by number, market shock": (
        lambda: forms.entry_problem(40, rival_effects="by_number", market_shock=True, theta={"rival_1": -1.5}),
        {"constant": -3.0},
    ),
    "entry, long": (lambda: forms.entry_problem(40, long=True, rival_effects="log_number"), {"constant": -3.0}),
    "bracket, cut points": (
        lambda: Problem(forms.bracket_job(cut_points=forms.CUTS), forms.bracket_data(30)),
        {"constant": -0.5},
    ),
    "bracket, top code": (
        lambda: Problem(forms.bracket_job(top_code=forms.CUTS[-1]), forms.bracket_data(30, report="top")),
        {"constant": -0.5},
    ),
    "consideration, outside option, constants": (
        lambda: forms.choice_problem(
            100, outside_option=True, attributes=["price", "alternative"], categorical={"alternative": "x"}
        ),
        {"constant": 6.0, "alternative_y": 6.0},
    ),
    "consideration, repeated choices": (
        lambda: forms.choice_problem(6, 12, {"price": 0.0, "sd_price": 4.0}, task="task", kappa=3),
        {"price": -20.0},
    ),
    "entry, number": (
        lambda: Problem(forms.job_of(forms.COUNTED | {"rival_sign": "any"}, COUNTS), forms.counted_markets(40)),
        {"constant": -2.0},
    ),
    "entry, outlets": (
        lambda: forms.entry_problem(40, "AB", outlets=2, rival_effects="common", theta={"rival": -1.0}),
        {"constant": -3.0},
    ),
    "entry, logistic": (
        lambda: forms.entry_problem(40, "AB", shock_law="logistic", theta={"A_rival": -2.0, "B_rival": -2.0}),
        {"constant": -5.0},
    ),
    "bracket, own cut points": (
        lambda: Problem(forms.job_of(forms.DOUBLE_BOUNDED), forms.double_bounded(30)),
        {"constant": 3.0},
    ),
    "bracket, own top code": (
        lambda: Problem(forms.bracket_job(lower="time", upper="time", top_code="end", log=True), forms.follow_up(30)),
        {"constant": -0.5},
    ),
    "bracket, non-response": (
        lambda: Problem(forms.bracket_job(cut_points=forms.CUTS, nonresponse=True), forms.bracket_data(100)),
        {"constant": -3.0},
    ),
    "bracket, labels, logistic": (
        lambda: Problem(
            forms.bracket_job(label="band", cut_points=forms.CUTS, shock_law="logistic"),
            forms.bracket_data(30).assign(band="0 to 0.5"),
        ),
        {"constant": -2.5},
    ),
    "consideration, wide, extreme value": (
        lambda: Problem(forms.job_of(WIDE_CHOICES, {"price": -2.0}), forms.wide_choices(forms.choices(100))),
        {"price": 5.0},
    ),
}
ANY_BRACKET = {"bracket, any": (lambda: Problem(forms.bracket_job(), forms.bracket_data(30)), None)}
TRANSPORT_DESIGNS = {
    "airline, relaxed": (
        lambda: example_problem("airline", 60, at=CROWDED, test=FEW_SAMPLES | {"enumeration_limit": 1}),
        {"fc_constant": 7.0},
    ),
    "entry, continuous, exact": (lambda: continuous_entry(40, "exact"), {"A_constant": -3.0}),
    "interval, OTE": (
        lambda: example_problem("interval", 30, test={"discrepancy": "latent_unweighted"}),
        {"slope": 1.0},
    ),
    "interval, OTY": (lambda: example_problem("interval", 30, test={"discrepancy": "outcome"}), {"constant": 3.5}),
}
MOMENT_DESIGNS = {
    "Cauchy shocks": (lambda: own("Heavy", 30, slack=0.5), {"a": 6.0}),
    "awkward features": (lambda: own("Awkward", 12, slack=0.5), {"a": 1000.0}),
    "a rare outcome": (lambda: own("Rare", 200), {"a": 10.0}),
}
# What is hard for a test of one parameter.
TARGET_DESIGNS = {
    "twelve observations": lambda: own("Twofold", 12, slack=1.0),
    "a weak parameter": lambda: Problem(own_job("Twofold", slack=1.0), line_data(40).assign(x=lambda d: 1 + d.x / 100)),
    "on a bound": lambda: forms.entry_problem(60, "AB", theta={"A_rival": 0.0, "B_rival": -1.5}),
}
