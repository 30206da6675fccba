"""β over a life, against quadrature, closed forms and the same model written another way."""

import numpy as np
import pytest
from helpers import CASES, assess, betas, codes, normal, run
from lives import AGEING, RESISTANCES, STEADY, R, beta_from, gumbel, life
from scipy import special, stats

import calibrate

LINES = "line-sampling"
YEARS = np.arange(50)


def beta(study, **options):
    return assess(study, **options)["beta"]["mean"]


def each_year(z):
    return gumbel(1 + 0.01 * (YEARS + 0.5)).logcdf(z * RESISTANCES * (1 - 0.004 * (YEARS + 1)))


def three_loads():
    """The classic example of Ferry Borges and Castanheta's model. Convolution gives β = 3.5636."""
    loads = {"A": (0.5, 0.2, 1), "B": (-0.2, 0.4, "1 / 12"), "Q": (-2, 1, "1 / 360")}
    variables = {name: normal(mean, sd) | {"period": period} for name, (mean, sd, period) in loads.items()}
    return life("lowest(R - A - B - Q)", period=1, R=normal(4, 0.4), **variables)


def two_loads():
    """By convolution, β = 3.8 needs z = 3.606."""
    imposed, wind = STEADY | {"mean": 0.3, "cov": 0.6, "period": 5}, STEADY | {"mean": 0.5}
    return life("lowest(z * R - G - Q - W)", 3.606, R=R | {"cov": 0.1}, G=normal(0.5, 0.05), Q=imposed, W=wind)


def past_record():
    """By quadrature, β = 1.682."""
    record = {"dist": "gumbel", "data": str(CASES / "faults/annual.csv"), "column": "load", "period": 1}
    return life("lowest(R - Q)", survived="lowest(R - Q, -20, 0)", R=R | {"mean": 3, "cov": 0.3}, Q=record)


LAST_YEAR = beta_from(each_year(7)[:, 49:], each_year(7)[:, :49])
KNOWN = {
    "drift and decay": (life(), beta_from(each_year(7))),
    "the last year": (life(f"lowest({AGEING}, 49, 50)", period=1, survived=f"lowest({AGEING}, 0, 49)"), LAST_YEAR),
    "overlapping years": (life(f"lowest({AGEING}, 0, 50)", period=1, survived=f"lowest({AGEING}, 0, 49)"), LAST_YEAR),
    "three loads": (three_loads(), 3.5636),
    "two loads": (two_loads(), 3.8),
    "a record": (past_record(), 1.682),
}


@pytest.mark.parametrize(("method", "tolerance"), [("form", 0.05), (LINES, 0.005)])
@pytest.mark.parametrize("name", KNOWN)
def test_known_values(name, method, tolerance):
    study, truth = KNOWN[name]
    found = assess(study, method=method)
    assert found["beta"]["mean"] == pytest.approx(truth, abs=tolerance)
    assert not codes(found) - {"few-results"}


def test_the_calibrated_factor_truly_meets_the_target():
    assert beta_from(each_year(run(life(), method=LINES)["factors"]["z"])) == pytest.approx(3.8, abs=0.003)
    by_form = run(life(), slopes=True, verify=True)
    assert beta_from(each_year(by_form["accuracy"]["factors"]["z"])) == pytest.approx(3.8, abs=0.003)
    true_slope = 0.02 / (beta_from(each_year(7.74)) - beta_from(each_year(7.72)))
    assert by_form["slopes"]["beta"]["z"] == pytest.approx(true_slope, rel=0.01)


@pytest.mark.parametrize("method", ["sorm", "importance", "subset", "directional", "monte-carlo"])
def test_every_method(method):
    # The default precision is about 0.012 in β here.
    assert beta(life(z=4.5), method=method) == pytest.approx(beta_from(each_year(4.5)), abs=0.045)


def test_monte_carlo_draws_the_same_pulses_in_the_past_and_the_future():
    study = life(f"lowest({AGEING})", 3.5, survived=f"lowest({AGEING}, 0, 40)")
    found = assess(study, method="monte-carlo")
    assert found["beta"]["mean"] == pytest.approx(beta_from(each_year(3.5)[:, 40:], each_year(3.5)[:, :40]), abs=0.05)
    assert assess(study, method="monte-carlo") == found


@pytest.mark.parametrize(
    "load",
    [STEADY, STEADY | {"dist": "weibull", "period": 50, "renewal": 5}, STEADY | {"dist": "gamma", "period": 0.25}],
)
def test_one_steady_load_is_its_maximum_with_the_same_design_point(load):
    inside, outside = (assess(life(g, 4, Q=load))["components"][0] for g in ("lowest(z * R - Q)", "z * R - Q"))
    for key in ("beta", "alpha", "design_point"):
        assert inside["limit_states"]["g"][key] == pytest.approx(outside["limit_states"]["g"][key], abs=1e-4)


@pytest.mark.parametrize("g", ["z * R + lowest(-Q)", "z - -lowest(-Q) / R", "min(lowest(z * R - Q), 9 * R)"])
def test_a_formula_round_lowest(g):
    assert beta(life(g)) == pytest.approx(beta(life("lowest(z * R - Q)")), abs=1e-5)


def test_a_margin_that_fails_on_both_sides():
    study = life("lowest(z * R - Q^2)", 16, Q=normal(0.3, 1) | {"period": 1})
    limit, load = np.sqrt(16 * RESISTANCES), stats.norm(0.3, 1)
    assert beta(study, method=LINES) == pytest.approx(
        beta_from(50 * np.log(load.cdf(limit) - load.cdf(-limit))), abs=0.005
    )


@pytest.mark.parametrize("occurs", [0.0005, 0.3])
def test_a_load_that_is_usually_absent(occurs):
    study = life("lowest(z * R - 1 - Q)", 3, Q=STEADY | {"occurs": occurs})
    room = 3 * RESISTANCES - 1
    truth = beta_from(np.where(room < 0, -np.inf, 50 * np.log1p(-occurs * gumbel(1).sf(room))))
    assert beta(study, method=LINES) == pytest.approx(truth, abs=0.005)
    assert beta(study) == pytest.approx(truth, abs=0.06)


def test_loads_without_effect_leave_the_end_of_the_life():
    space = {"space": {"c": [0, 1e-7]}}
    study = life("lowest(z * R * (1 - 0.004 * time) - 1 - c * (Q + W))", 2, sections=space, W=STEADY | {"period": 5})
    sigma = np.sqrt(np.log1p(0.15**2))
    assert betas(assess(study)) == pytest.approx([np.log(2 * 0.8) / sigma - sigma / 2] * 2, abs=1e-4)


def test_a_century_of_hours():
    study = life("lowest(z * R - Q)", 9, 100, Q=STEADY | {"mean": "1 + 0.002 * time", "period": "1 / 8766"})
    means = 1 + 0.002 * (np.arange(1000) + 0.5) / 10
    assert beta(study, method=LINES) == pytest.approx(
        beta_from(876.6 * gumbel(means).logcdf(9 * RESISTANCES)), abs=0.005
    )


@pytest.mark.parametrize(
    ("strength", "weakest"),
    [
        ("1 - 0.2 * sin(2 * pi * time)", np.full(50, 0.8)),
        ("1 - 0.01 * where(time < 27, time, time - 27)", 1 - 0.01 * (YEARS % 27 + 1)),
        ("where(20 < time < 22, 0.6, 1)", np.where((YEARS >= 20) & (YEARS < 22), 0.6, 1)),
        ("where(23.1 < time < 23.6, 0.55, 1)", np.where(YEARS == 23, 0.55, 1)),
    ],
    ids=["a season", "a repair", "two bad years", "half of one year"],
)
def test_what_a_few_pulses_would_miss_is_found(strength, weakest):
    truth = beta_from(gumbel(1).logcdf(6 * RESISTANCES * weakest))
    assert beta(life(f"lowest(z * R * ({strength}) - Q)", 6, Q=STEADY), method=LINES) == pytest.approx(truth, abs=0.005)


def test_one_components_bad_year_is_found_among_many():
    space = {"space": {"n": list(range(200))}}
    found = betas(
        assess(life("lowest(z * R * where(23 < time < 24, 1 - 0.45 * (n == 76), 1) - Q)", 6, sections=space, Q=STEADY))
    )
    truths = [beta_from(gumbel(1).logcdf(6 * RESISTANCES * np.where(YEARS == 23, left, 1))) for left in (0.55, 1)]
    assert found[76:78] == pytest.approx(truths, abs=0.02)


def test_a_dip_at_a_random_time_is_as_deep_whenever_it_comes():
    study = life("lowest(z * R * (1 - 0.3 * exp(-((time - T) / 0.7)^2)) - 1)", 2.4, T=normal(25, 4))
    del study["variables"]["Q"]
    sigma = np.sqrt(np.log1p(0.15**2))
    assert beta(study, method=LINES) == pytest.approx(np.log(2.4 * 0.7) / sigma - sigma / 2, abs=0.005)


def test_a_pulse_that_spans_today_is_the_same_in_the_past_and_the_future():
    margin, load = "z * R * (1 - 0.02 * time) - Q", gumbel(1)
    study = life(f"lowest({margin}, 3, 5)", 2.5, 2, f"lowest({margin}, 0, 3)", Q=STEADY | {"period": 5})
    now, then = (load.logcdf(2.5 * RESISTANCES * (1 - 0.02 * time)) for time in (3, 5))
    with np.errstate(invalid="ignore"):
        truth = beta_from(np.nan_to_num(then - now), now)
    assert beta(study, method=LINES) == pytest.approx(truth, abs=0.005)


def test_modes_share_their_pulses():
    modes = {"early": "lowest(z * R - Q, 0, 30)", "late": "lowest(0.95 * z * R - Q, 20, 50)"}
    study = life(modes, 5, sections={"calibration": {"combine": "series"}}, Q=STEADY)
    truth = beta_from(gumbel(1).logcdf(5 * RESISTANCES * np.where(YEARS < 20, 1, 0.95)))
    assert beta(study, method=LINES) == pytest.approx(truth, abs=0.005)
    by_form = assess(study)
    assert by_form["beta"]["mean"] - by_form["accuracy"]["bias"] == pytest.approx(truth, abs=0.02)


def test_components_differ_in_their_years_and_in_the_order_of_their_loads():
    def study(ages, renewals):
        margin, space = "z * R * (1 - 0.004 * time) - Q - W", {"space": {"age": ages, "n": renewals}}
        wind = STEADY | {"mean": 0.5, "period": 10, "renewal": "n"}
        return life(f"lowest({margin}, age, age + 10)", 5, 10, sections=space, W=wind)

    alone = [beta(study([age], [n])) for age in (0, 12.5) for n in (0.5, 5)]
    assert betas(assess(study([0, 12.5], [0.5, 5]))) == pytest.approx(alone, abs=1e-5)


def test_no_years_survived_count_for_nothing():
    study = life(survived=f"lowest({AGEING}, -age, 0)", sections={"space": {"age": [0, 20]}})
    new, old = betas(assess(study))
    assert new == pytest.approx(beta(life()), abs=1e-4)
    assert old > new


def test_a_design_does_not_follow_the_drift_but_a_draw_of_its_rate_moves_the_factor():
    sections = {
        "constants": {"rate": 0.01},
        "design": {"size": "z * Q.mean"},
        "uncertainty": {"rate": {"dist": "uniform", "lower": 0, "upper": 0.02}, "draws": 20},
    }
    study = life("lowest(size * R - Q)", sections=sections, Q=STEADY | {"mean": "1 + rate * time"})
    found = run(study)
    assert found["components"][0]["design"]["size"] == pytest.approx(found["factors"]["z"])
    assert found["factors"] == pytest.approx(run(life("lowest(z * R - Q)"))["factors"], abs=1e-4)

    low, high = found["uncertainty"]["factors"]["z"]["interval"]
    del study["uncertainty"]
    ends = [run(study, set={"rate": rate})["factors"]["z"] for rate in (0, 0.003, 0.017, 0.02)]
    assert ends[0] < low < ends[1] < ends[2] < high < ends[3]


def test_the_report_draws_the_life(tmp_path):
    result = calibrate.load(life()).run()
    result.report(tmp_path)
    saved = calibrate.load_result(tmp_path / "result.json").to_dict()["runs"][0]
    years, today = np.array(saved["life"]["years"], dtype=int), saved["life"]["beta_start"]
    cumulative = np.array([beta_from(each_year(7)[:, :year]) for year in years])
    annual = special.ndtri_exp(np.diff(special.log_ndtr(cumulative), prepend=0) / np.diff(years, prepend=0))
    assert today["cumulative"] == pytest.approx(cumulative, abs=0.01)
    assert today["annual"] == pytest.approx(annual, abs=0.01)
    assert saved["life"]["beta"]["cumulative"][-1] == pytest.approx(3.8, abs=1e-4)
    assert "Annual β" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (tmp_path / "figures/life.svg").exists()


def test_explain_says_how_each_load_is_renewed():
    study = life("lowest(z * R - Q - W)", W=STEADY | {"period": 50, "renewal": 5})
    variables = calibrate.load(study).explain().to_dict()["runs"][0]["explanation"]["variables"]
    said = {name: " ".join(own["steps"]) for name, own in variables.items()}
    assert list(said) == ["R", "Q", "W"]
    assert "keeps one value for ever" in said["R"]
    assert "renewed every year" in said["Q"] and "50 pulses" in said["Q"] and "from 1.005 to 1.495" in said["Q"]
    assert "renewed every 5 years" in said["W"] and "10 pulses" in said["W"]
    assert variables["W"]["mean"] == pytest.approx(1 - 0.3 * np.sqrt(6) / np.pi * np.log(10))


@pytest.mark.parametrize(
    "study",
    [
        life(Q=STEADY | {"occurs": 0.01}),
        life("lowest(z * R - 4.5 - 0 * Q)"),
        life("lowest(z * sqrt(R - 0.45) * 1.4 - Q)"),  # undefined at the far end of the lines
        past_record(),
    ],
)
def test_lines_find_by_signs_what_they_find_by_values(monkeypatch, study):
    by_signs = beta(study, method=LINES)
    monkeypatch.setattr("calibrate.population.model.function.Function.sign", lambda _: None)
    assert beta(study, method=LINES) == pytest.approx(by_signs, abs=1e-9)
