"""No β is quietly wrong: the default run is right or warned, and importance sampling is right."""

from functools import cache

import numpy as np
import pytest
from awkward import DRAWN, KNOWN, study, verdicts
from helpers import assess, case, codes, fault, faulty, first, lognormal, message, normal, problem, run, solve
from scipy import integrate, optimize, stats

import calibrate


@pytest.mark.slow
@pytest.mark.parametrize("name", KNOWN)
def test_known_awkward_problems(name):
    g, variables, pf = KNOWN[name]
    default, sampled = verdicts(g, variables, stats.norm.isf(pf))
    assert (default in ("right", "warned"), sampled) == (True, "right")


@pytest.mark.parametrize("seed", range(20))
def test_random_limit_states_against_plain_monte_carlo(seed):
    g, variables, beta = DRAWN[str(seed)]
    default, sampled = verdicts(g, variables, beta)
    assert (default in ("right", "warned", "refused"), sampled) == (True, "right"), g


@pytest.mark.parametrize(
    ("name", "method", "beta", "warned"),
    [
        ("occasional-load", "form", 2.3611, False),
        ("occasional-load", "importance", 2.3611, False),
        ("regime", "form", 3.390, False),
        ("regime", "sorm", 3.390, False),
        ("flat-branch", "form", 3.4641, True),
        ("flat-branch", "importance", 3.3250, False),
        ("median-fails", "monte-carlo", 3.291, False),
        ("median-fails", "importance", 3.291, False),
        ("median-fails", "subset", 3.291, False),
        ("thin-band", "directional", 3.504, False),
        ("narrow", "form", 3.5, True),
        ("narrow", "importance", 4.540, False),
        ("wedge", "importance", 1.645, False),
        ("through-origin", "sorm", 0, False),
    ],
)
def test_inputs_that_once_went_wrong(name, method, beta, warned):
    found = first(fault(name).assess(method=method))
    assert found["beta"]["mean"] == pytest.approx(beta, abs=0.01 if method in ("form", "sorm") else 0.025)
    assert ("form-inaccurate" in codes(found)) == warned


def test_the_warning_gives_the_error_and_the_way_on():
    found = first(fault("narrow").assess())
    assert "off by 1.0" in message(found, "form-inaccurate") and "'line-sampling'" in message(found, "form-inaccurate")
    assert found["accuracy"]["bias"] == pytest.approx(3.5 - 4.540, abs=0.03)
    assert "form-inaccurate" not in codes(assess(faulty("narrow", calibration={"check_accuracy": False})))


def test_an_ordinary_study_is_silent_and_its_bias_is_stated():
    found, sampled = (
        assess(case("steel")),
        assess(case("steel", calibration={"target_cov": 0.005}), method="importance"),
    )
    assert (codes(found), found["accuracy"]["sampled"]) == (set(), 0)
    assert found["accuracy"]["bias"] == pytest.approx(found["beta"]["mean"] - sampled["beta"]["mean"], abs=0.01)


@pytest.mark.parametrize("count", [5, 50_000])
def test_the_one_bad_corner_of_a_population_is_found(count):
    found = assess(
        study("3.5 - x1 + 0.3 * t^8 * x2^2", 2) | {"space": {"t": {"from": 0, "to": 1, "count": count}}}, summary=True
    )
    assert "form-inaccurate" in codes(found)
    assert found["accuracy"]["screened"] <= 8


def test_a_python_model_and_the_design_value_method_are_checked_too():
    assert "form-inaccurate" in codes(assess(study(lambda x1, x2: 2 - x2 + 256 * float(x1) ** 4, 2)))
    curved = study("z - x1 + x2^2", 2) | {"design": {"z": 3}, "target": {"beta": 3.5}}
    assert "form-inaccurate" in codes(first(calibrate.load(curved).design_values()))


def test_verify_does_not_share_forms_blind_spot():
    assert first(fault("flat-branch").assess(verify=True))["components"][0]["beta_sampled"] == pytest.approx(
        3.325, abs=0.03
    )


def test_a_refusal_is_true_and_names_a_method_that_works():
    with pytest.raises(calibrate.SolveError, match="method = 'importance'") as error:
        fault("wedge").assess()
    assert "without changing sign" not in str(error.value)


@pytest.mark.parametrize("method", ["importance", "subset", "directional", "monte-carlo"])
@pytest.mark.parametrize("g", ["9 - x1^2 - x2^2", "2.5 - x1", "x1^2 + x2^2 - 0.001"])
def test_no_sampler_ends_imprecise_or_certain_unwarned(method, g):
    for samples in (None, 3000):
        found = assess(study(g, 2), method=method, samples=samples)
        cov = found["components"][0]["pf_cov"]
        assert codes(found) & {"imprecise", "bound-only"} or 0 < cov <= 0.0301


def test_subset_simulation_says_when_it_passes_over_a_known_region():
    found = assess(study("min(0.01 * (7 - x1), 1000 * (5 - x2))", 2), method="subset")
    assert found["beta"]["mean"] == pytest.approx(5, abs=0.05) or codes(found) & {"missed-region", "imprecise"}


def occasional(**keys):
    return {"R": lognormal(10, 1), "G": normal(6, 0.6), "A": {"dist": "gumbel", "mean": 3, "sd": 1} | keys}


@cache
def exact_beta(gamma, chance, repeats=1):
    scale = 6**0.5 / np.pi
    load, strength = (
        stats.gumbel_r(3 - np.euler_gamma * scale, scale),
        stats.lognorm(np.log(1.01) ** 0.5, 0, 10 / 1.01**0.5),
    )
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)

    def failing(a):
        return strength.cdf((6 + 0.6 * nodes + a) / gamma) @ weights / weights.sum()

    def density(a):
        return repeats * (1 - chance * load.sf(a)) ** (repeats - 1) * chance * load.pdf(a)

    return stats.norm.isf(
        (1 - chance) ** repeats * failing(0) + integrate.quad(lambda a: density(a) * failing(a), -2, 30)[0]
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["form", "sorm", "importance", "monte-carlo", "directional", "subset"])
@pytest.mark.parametrize(("chance", "repeats"), [(0.02, 1), (0.02, 50), (0.5, 4), (0.0005, 1), (1, 1), (0, 1)])
def test_a_load_that_is_usually_absent(method, chance, repeats):
    variables = occasional(occurs=chance, **({"maximum_of": repeats} if repeats > 1 else {}))
    exact = exact_beta(1, chance, repeats)
    target_cov = 0.008 * stats.norm.pdf(exact) / stats.norm.sf(exact)  # the tolerance is then five standard errors
    found = solve("R - G - A", variables, method=method, target_cov=target_cov)
    assert found["beta"] == pytest.approx(exact, abs=0.06 if method == "form" else 0.04)
    assert list(found["limit_states"]["g"]["alpha"]) == ["R", "G", "A"]


def test_a_calibration_with_an_occasional_load():
    stated = faulty("occasional-load-run", limit_states={"g": "gamma * R - G - A"}) | {
        "variables": occasional(occurs=0.02)
    }
    exact = optimize.brentq(lambda gamma: exact_beta(gamma, 0.02) - 3.8, 1, 2)
    assert exact == pytest.approx(1.4253, abs=1e-4)
    by_form = run(stated)
    assert by_form["factors"] == pytest.approx(first(fault("occasional-load-run").run())["factors"], abs=1e-5)
    assert by_form["factors"]["gamma"] == pytest.approx(exact, abs=0.01)
    assert run(stated, method="importance")["factors"]["gamma"] == pytest.approx(exact, abs=0.01)
    assert sum(by_form["importance"].values()) == pytest.approx(1)


def test_occasional_loads_in_a_system_and_with_sensitivities():
    variables = occasional(occurs=0.05) | {"B": normal(3, 1) | {"occurs": 0.1}}
    states = {"a": "1.2 * R - G - A", "b": "1.2 * R - G - B - 0.5 * A"}
    sampled = solve(states, variables, combine="series", method="monte-carlo")
    assert solve(states, variables, combine="series")["beta"] == pytest.approx(sampled["beta"], abs=0.05)
    up, down = (solve("R - G - A", occasional(occurs=0.05, mean=3 + h))["beta"] for h in (1e-3, -1e-3))
    found = solve("R - G - A", occasional(occurs=0.05), sensitivities=True)["limit_states"]["g"]["sensitivities"]
    assert found["A"]["mean"] == pytest.approx((up - down) / 2e-3, rel=1e-3)


def test_what_cannot_take_an_occasional_load_says_so():
    loaded = calibrate.load(
        problem("z * R - G - A", occasional(occurs=0.1)) | {"design": {"z": 1}, "target": {"beta": 3}}
    )
    for ask in (lambda: loaded.assess(method="mvfosm"), lambda: loaded.moments("A")):
        with pytest.raises(calibrate.InputError, match="occurs"):
            ask()
    assert loaded.moments("A", method="monte-carlo").components["mean"][0] == pytest.approx(0.3, rel=0.03)


@pytest.mark.parametrize(
    ("name", "code", "words"),
    [
        ("sign-reversed", "implausible", "sign of g"),
        ("wrong-units", "implausible", "units"),
        ("g-forgets-load", "unused", "Q sizes"),
    ],
)
def test_slips_of_modelling_are_named_by_every_command(name, code, words):
    loaded = fault(name)
    for found in (loaded.check(), first(loaded.assess()), first(loaded.run())):
        assert words in message(found, code)


def test_a_slip_is_named_beside_the_refusal_that_it_causes():
    with pytest.raises(calibrate.SolveError, match="sign of g"):
        run(
            faulty("sign-reversed", calibration={"objective": "floor", "constraints": ["gamma_Q >= 1", "gamma_G >= 1"]})
        )
