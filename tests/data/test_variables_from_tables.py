"""EN 1990 D8, a fit for each label, and hazard curves. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from helpers import assess, betas, codes, message, run
from scipy import integrate, stats

import calibrate

GENERATOR = np.random.default_rng(7)
PREDICTED = GENERATOR.uniform(100, 900, 25)
TESTS = pd.DataFrame({"calc": PREDICTED, "test": PREDICTED * GENERATOR.lognormal(0.15, 0.12, 25)})
PAIR = {"measured": "test", "predicted": "calc"}


def test_d8_step_by_step(tmp_path):
    b = np.linalg.lstsq(TESTS[["calc"]], TESTS["test"])[0][0]
    q_delta, q_rt = np.log(TESTS["test"] / (b * PREDICTED)).std(ddof=1), np.sqrt(np.log1p(0.06**2))
    v_r = np.hypot(np.sqrt(np.expm1(q_delta**2)), 0.06)
    q_r, k = np.sqrt(np.log1p(v_r**2)), stats.t(24).isf([0.05, stats.norm.sf(3.04)]) * np.sqrt(1 + 1 / 25)
    values = b * np.exp(-(np.array([1.64, 3.04]) * q_rt**2 + k * q_delta**2) / q_r - q_r**2 / 2)

    result = calibrate.fit(TESTS, **PAIR, basic_cov=0.06)
    found = result.to_dict()["fits"][0]["annex_d8"]
    assert [found["b"], found["characteristic"], found["design"]] == pytest.approx([b, *values])
    assert "D7" in repr(result) and "D8" in repr(result)
    result.report(tmp_path)
    assert "slope b" in (tmp_path / "figures/model-1.svg").read_text(encoding="utf-8")

    study = {"variables": {"B": {"data": TESTS, "basic_cov": 0.06} | PAIR}, "limit_states": {"g": "B - 0.7"}}
    assert assess(study)["beta"]["mean"] == pytest.approx(np.log(b / 0.7) / q_r - q_r / 2)
    with pytest.raises(calibrate.InputError, match="--basic-cov is for a resistance model"):
        calibrate.fit(TESTS, column="test", basic_cov=0.06)


SNOW = {
    "007": stats.gumbel_r(1, 0.3).rvs(30, random_state=1),
    "012": stats.gumbel_r(2, 0.5).rvs(40, random_state=2) * (np.arange(40) % 4 > 0),
    "099": np.ones(2),
}
LONG = pd.concat(
    [pd.DataFrame({"Station": name, "year": 1980 + np.arange(own.size), "load": own}) for name, own in SNOW.items()]
)
BY_STATION = {
    "space": {"station": [12, 7]},
    "variables": {"S": {"dist": "gumbel", "data": LONG, "by": "station", "period": 1, "fractile": 0.98}},
    "limit_states": {"g": "1.5 * S.nominal + S.count / 100 - S"},
    "target": {"beta": 3, "period": 50},
}


def true_beta(values):
    law, occurs = stats.gumbel_r(*stats.gumbel_r.fit(values[values > 0])), np.mean(values > 0)
    return stats.norm.ppf((1 - occurs * law.sf(1.5 * law.isf(0.02 / occurs) + values.size / 100)) ** 50)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"space": {}, "groups": {"012": {}, "007": {}}},
        {"limit_states": {"g": "lowest(1.5 * S.nominal + S.count / 100 - S)"}},
    ],
    ids=["an axis", "groups", "lowest"],
)
def test_each_component_takes_the_rows_of_its_label(changes):
    study = BY_STATION | changes
    assert betas(assess(study)) == pytest.approx([true_beta(SNOW["012"]), true_beta(SNOW["007"])], abs=1e-3)
    steps = calibrate.load(study).explain(2).to_dict()["runs"][0]["explanation"]["variables"]["S"]["steps"]
    assert "station = 007 is a record of 30 maxima" in steps[0]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"space": {"station": [7, 8]}}, "no row has station = 8"),
        ({"space": {"station": [99]}}, "station = 099: 2 year"),
        ({"space": {"site": [7]}}, "by: 'station' is no label"),
    ],
)
def test_what_by_refuses(changes, said):
    with pytest.raises(calibrate.InputError, match=said):
        assess(BY_STATION | changes)


@pytest.mark.parametrize("statistics", ["sample", "predictive"])
def test_results_by_label_are_those_of_each_alone(statistics):
    table = TESTS.assign(lab=["a"] * 6 + ["b"] * 19)
    variable = {"dist": "lognormal", "statistics": statistics, **PAIR}
    study = {"space": {"lab": ["a", "b"]}, "limit_states": {"g": "B - 0.7"}}
    together = assess(study | {"variables": {"B": variable | {"data": table, "by": "lab"}}})
    alone = [
        assess(study | {"variables": {"B": variable | {"data": own}}})["beta"]["mean"]
        for _, own in table.groupby("lab")
    ]
    assert betas(together) == pytest.approx(alone)
    assert ("few-results" in codes(together)) == (statistics == "sample")


LEVELS = np.geomspace(0.03, 6, 15)
RATES = 2e-4 * LEVELS**-2 * np.exp(-0.25 * np.log(LEVELS) ** 2)
CURVE = pd.DataFrame({"Sa": LEVELS, "rate": RATES})


def collapse(curve=CURVE, g="C - S", period=1, **keys):
    return {
        "variables": {
            "S": {"hazard": curve} | keys,
            "C": {"dist": "lognormal", "parameters": {"mu": "ln(m)", "sigma": 0.5}},
        },
        "factors": {"m": {"start": 1, "min": 0.05, "max": 20}},
        "limit_states": {"g": g},
        "target": {"pf": 2e-4 * period, "period": period},
    }


def risk(median, years=1):
    def given(u):
        return -np.expm1(
            -years * np.exp(np.interp(np.log(median) + 0.5 * u, np.log(LEVELS), np.log(RATES)))
        ) * stats.norm.pdf(u)

    return integrate.trapezoid(given(u := np.linspace(-8, 8, 4001)), u)


@pytest.mark.parametrize(("g", "years"), [("C - S", 1), ("C - S", 50), ("lowest(C - S)", 50)])
def test_a_hazard_curve_against_the_risk_integral(g, years):
    found = run(collapse(g=g, period=years), method="line-sampling")
    assert risk(found["factors"]["m"], years) == pytest.approx(2e-4 * years, rel=0.01)
    assert not codes(found)
    assert risk(run(collapse(g=g, period=years))["accuracy"]["factors"]["m"], years) == pytest.approx(
        2e-4 * years, rel=0.03
    )


def test_a_curves_fractile_order_and_zeros():
    curve = pd.concat([CURVE, pd.DataFrame({"Sa": [0, 9], "rate": [30, 0]})])[::-1][["rate", "Sa"]]
    study = collapse(curve, fractile=float(np.exp(-RATES[9]))) | {
        "define": {"level": "fractile(S, S_p)", "S_p": float(np.exp(-RATES[8]))}
    }
    found = calibrate.load(study).explain().to_dict()["runs"][0]["explanation"]
    assert found["variables"]["S"]["nominal"] == pytest.approx(LEVELS[9])
    assert found["define"]["level"] == pytest.approx(LEVELS[8], rel=1e-3)
    assert "the last segment are extrapolated" in found["variables"]["S"]["steps"][0]


def test_a_curve_that_ends_too_soon_is_warned_of():
    assert f"above {LEVELS[9]:g}" in message(assess(collapse(CURVE[:10])), "extrapolated")
    assert f"below {LEVELS[10]:g}" in message(assess(collapse(CURVE[10:])), "extrapolated")


@pytest.mark.parametrize(
    ("study", "said"),
    [
        (collapse(CURVE.assign(rate=1 / RATES)), r"row 3.*rises with the level"),
        (collapse(pd.concat([CURVE, CURVE])), "there twice"),
        (collapse(CURVE.assign(rate=np.log(RATES))), "no logarithms"),
        (collapse(CURVE.assign(PGA=LEVELS / 2)), "could each be the levels"),
        (collapse(pd.DataFrame({"Sa": LEVELS, "return_period": 1 / RATES})), "holds return periods"),
        (collapse(cov=0.3), "remove cov"),
        (collapse() | {"variables": {"S": {"hazard": CURVE, "period": 50}}}, "rates are annual"),
    ],
)
def test_what_a_curve_refuses(study, said):
    with pytest.raises(calibrate.InputError, match=said):
        assess(study)
