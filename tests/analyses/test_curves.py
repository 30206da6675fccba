"""β against size: which studies have a size, the curves themselves, and what is found on them."""

import numpy as np
import pytest
from helpers import assess, betas, case, closed_beta, closed_form, normal, run
from hypothesis import given
from hypothesis import strategies as st
from scipy import interpolate

import calibrate
from calibrate.analyses import commands
from calibrate.analyses.calibration import analysers
from calibrate.analyses.calibration.beta_model import CurveModel, beta_model
from calibrate.analyses.common.structures import Structures
from calibrate.population.solving import refinement
from calibrate.population.solving.splines import Knot, Spline

LINES = "line-sampling"


def model_of(study, **options):
    (only,) = commands.cases_of(calibrate.load(study)._compiled, commands.Request(options))
    structures = Structures.of(only, only.plan.free)
    return beta_model(structures, structures.start)


@given(st.integers(0, 10_000))
def test_a_spline_agrees_with_scipy(seed):
    generator = np.random.default_rng(seed)
    places = generator.permuted(np.arange(4)[:, None] + generator.uniform(0, 0.8, (4, 3)), axis=0)
    values, slopes = generator.normal(size=(2, 4, 3))
    spline = Spline.through(Knot(places[0], values[0], slopes[0]))
    for knot in list(zip(places, values, slopes))[1:]:
        spline = spline.with_knot(Knot(*knot), 0.1)
    asked = generator.uniform(0.8, 3, 3)
    for i, order in enumerate(places.argsort(axis=0).T):
        theirs = interpolate.CubicHermiteSpline(*(column[order, i] for column in (places, values, slopes)))
        assert [part[i] for part in spline.at(asked)[1:]] == pytest.approx([float(theirs(asked[i], n)) for n in (0, 1)])


@pytest.mark.parametrize(
    ("limit_states", "combine", "has_sizes"),
    [
        ({"g": "z * (1 + R) - z^2 * G / 9 - Q"}, "min", True),
        ({"g": "z + R - G - Q", "h": "2 * z + R - z * G - Q"}, "series", True),
        ({"g": "z + R - G - Q", "h": "b + R - G - Q"}, "min", True),
        ({"g": "z + R - G - Q", "h": "3 + R - G - Q"}, "each", True),
        ({"g": "z + R - G - Q", "h": "b + R - G - Q"}, "series", False),
        ({"g": "z + b * R - G - Q"}, "min", False),
        ({"g": "z + max(z, 1.5) * R - G - Q"}, "min", False),
        ({"g": "z + R - max(G, Q)"}, "min", False),
    ],
)
def test_the_structure_decides_and_both_models_find_one_optimum(monkeypatch, limit_states, combine, has_sizes):
    settings = {"combine": combine, "check_accuracy": False}
    study = closed_form("a * (1 - chi) + b * chi", limit_states=limit_states, calibration=settings)
    assert isinstance(model_of(study), CurveModel) == has_sizes
    found = run(study)
    monkeypatch.setattr(analysers, "sizes_of", lambda *_, **__: None)
    assert found["factors"] == pytest.approx(run(study)["factors"], abs=1e-4)


@given(st.floats(-3, 3), st.floats(-3, 3), st.floats(-3, 3))
def test_a_size_may_be_zero_or_negative(start, a, b):
    factors = {"a": {"start": start, "min": -3, "max": 3}, "b": {"start": 0, "min": -3, "max": 3}}
    chi = np.array([0, 0.5, 1])
    model = model_of(closed_form("a * (1 - chi) + b * chi", chi, factors=factors))
    assert model.estimate(np.array([a, b]))[0].beta[0] == pytest.approx(
        closed_beta(a * (1 - chi) + b * chi, chi), abs=1e-4
    )


def test_beta_need_not_rise_with_the_size():
    study = closed_form("a", [0.5], limit_states={"g": "2.2 - z + z * (1 + R) - z^2 * 0.2 - G - Q"})
    study["factors"].pop("b")
    found = run(study)
    assert betas(found) == pytest.approx([3.5], abs=1e-7) and found["factors"]["a"] > 1.3


def test_a_wall_beyond_the_optimum_is_not_taken_for_one_before_it():
    """R's sd is negative above z = 1.62, which FORM's next knot lies beyond."""
    study = closed_form("a", [0.5], target={"beta": 4.5})
    study["variables"]["R"], study["factors"] = normal(0, "0.1 * (1.62 - z)"), {"a": {"start": 1.3, "min": 1, "max": 2}}
    assert betas(run(study)) == pytest.approx([4.5], abs=1e-6)


@pytest.fixture
def samplings(monkeypatch):
    calls, real = [], refinement.line_sampler
    monkeypatch.setattr(refinement, "line_sampler", lambda *given, **more: calls.append(1) or real(*given, **more))
    return calls


@pytest.mark.parametrize("g", ["z * R - G - Q", "min(z * R - G - Q, 0.6 + 0.7 * z * R - 1.5 * Q - G)"])
def test_runs_that_share_their_curves_agree_with_lone_runs_and_with_assess(samplings, g):
    targets = list(np.linspace(2.6, 4.2, 12))
    study = case("steel", limit_states={"g": g}, sweep={"beta": targets}, calibration={"method": LINES, "starts": 1})
    runs = calibrate.load(study).run().to_dict()["runs"]
    assert len(samplings) < 2 * len(targets) and [found["case"]["beta"] for found in runs] == targets
    for found in runs[1::3]:
        alone = run(study, set=found["case"])
        assert found["factors"] == pytest.approx(alone["factors"], abs=0.003)
        afresh = assess(study, set=found["case"] | found["factors"])
        assert betas(found) == pytest.approx(betas(afresh), abs=0.006)  # three standard errors of the lines


def test_only_scenarios_with_the_same_nature_share():
    wider = {"variables": {"G": {"dist": "normal", "nominal": "1 - chi", "bias": 1, "cov": 0.2}}}
    scenarios = {"a": {}, "other-rule": {"design": {"z": "gamma_G * 1.1 + gamma_Q * chi"}}, "wider": wider}
    study = case("steel", scenarios=scenarios, calibration={"method": LINES})
    cases = commands.cases_of(calibrate.load(study)._compiled, commands.Request())
    assert commands.jobs_of(cases) == [[0, 1], [2]]
    for found in calibrate.load(study).run().to_dict()["runs"]:
        assert found["factors"] == pytest.approx(run(study, scenario=found["case"]["scenario"])["factors"], abs=0.002)


@pytest.mark.parametrize("target", [{"beta": 3.8}, {"name": "current"}])
def test_draws_and_slopes_by_few_lines_agree_with_whole_calibrations(target):
    load = {"dist": "gumbel", "nominal": "chi", "bias": 0.6, "cov": "v"}
    belief = {"v": {"dist": "uniform", "lower": 0.2, "upper": 0.5}, "draws": 10, "level": 0.9}
    study = case("steel", constants={"v": 0.35}, variables={"Q": load}, calibration={"method": LINES})
    study["target"] = target
    found = run(study | {"uncertainty": belief}, slopes=True)
    (only,) = commands.cases_of(calibrate.load(study | {"uncertainty": belief})._compiled, commands.Request())
    drawn = sorted(only.draws().inputs(i)["v"]["v"] for i in range(10))
    ends = [run(study, set={"v": v})["factors"]["gamma_Q"] for v in (drawn[0], drawn[-1], 0.34, 0.36)]
    assert found["uncertainty"]["factors"]["gamma_Q"]["interval"] == pytest.approx(sorted(ends[:2]), abs=0.004)
    assert found["slopes"]["constants"]["v"]["gamma_Q"] == pytest.approx((ends[3] - ends[2]) / 0.02, rel=0.02, abs=0.01)
