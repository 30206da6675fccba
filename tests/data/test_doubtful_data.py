"""Missing marks, censoring, outliers, trends and thin tails, on synthetic data."""

import tomllib

import false_alarms
import numpy as np
import pandas as pd
import pytest
from helpers import assess, codes, message, run
from scipy import stats

import calibrate

YEARS = np.arange(1971, 2021)
LOADS = stats.gumbel_r(1.3, 0.3).rvs(50, random_state=3).round(2)
RATIOS = stats.lognorm(0.15, scale=1.1).rvs(40, random_state=5).round(3)


def fit(columns, **options):
    return calibrate.fit(pd.DataFrame(columns), **options).to_dict()["fits"][0]


def parameters(found, dist):
    return list(next(own for own in found["distributions"] if own["dist"] == dist)["parameters"].values())


def with_load(data, **keys):
    return {
        "variables": {"Q": {"dist": "gumbel", "data": pd.DataFrame(data), "period": 1} | keys},
        "factors": {"k": {"start": 4, "min": 1, "max": 20}},
        "limit_states": {"g": "k - Q"},
        "target": {"beta": stats.norm.isf(0.02), "period": 1},
    }


@pytest.mark.parametrize("mark", [-1, -9, -999, 999.9, 99, "M"])
def test_a_mark_is_refused_until_it_is_named(mark):
    data = {"year": YEARS, "load": [mark if year % 10 == 0 else load for year, load in zip(YEARS, LOADS)]}
    with pytest.raises(calibrate.InputError, match=r"row 11.*--missing"):
        fit(data, maxima=True)
    kept, found = stats.gumbel_r.fit(LOADS[YEARS % 10 > 0]), fit(data, maxima=True, missing=str(mark))
    assert parameters(found, "gumbel") == pytest.approx(kept, rel=1e-5)
    assert found["record"]["left_out"] == [1980, 1990, 2000, 2010, 2020]
    assert run(with_load(data, missing=mark))["factors"]["k"] == pytest.approx(
        stats.gumbel_r(*kept).isf(0.02), rel=1e-4
    )


def test_real_negative_values_are_no_marks():
    for values in (LOADS - 1.2, np.round(4 * LOADS) - 5):
        assert fit({"level": values}, maxima=True)["count"] == 50


def test_censored_results_against_scipy():
    is_stopped = RATIOS > 1.15
    data = {"ratio": np.minimum(RATIOS, 1.15), "runout": np.where(is_stopped, "yes", "no")}
    assert "--censored" in message(fit(data), "ambiguous")
    found, censored = fit(data, censored="runout"), stats.CensoredData.right_censored(data["ratio"], is_stopped)
    sigma, _, scale = stats.lognorm.fit(censored, floc=0)
    assert parameters(found, "lognormal") == pytest.approx([np.log(scale), sigma], abs=2e-4)
    assert not found["warnings"] and not found["annex_d"]
    assert found["bias_interval"][0] < found["bias"] < found["bias_interval"][1]

    variable = {"dist": "lognormal", "data": pd.DataFrame(data), "censored": "runout"}
    study = {
        "variables": {"B": variable},
        "factors": {"k": {"start": 2}},
        "limit_states": {"g": "k * B - 1"},
        "target": {"beta": 3},
    }
    calibrated = run(study | {"uncertainty": {"draws": 100}})
    assert calibrated["factors"]["k"] == pytest.approx(np.exp(3 * sigma) / scale, rel=1e-3)
    low, high = calibrated["uncertainty"]["factors"]["k"]["interval"]
    assert low < calibrated["factors"]["k"] < high
    with pytest.raises(calibrate.InputError, match=r"predictive.*censored"):
        assess(study | {"variables": {"B": variable | {"statistics": "predictive"}}})


def test_a_gauge_that_overflowed():
    found = fit({"year": YEARS, "load": np.minimum(LOADS, 1.8), "over": LOADS > 1.8}, maxima=True, censored="over")
    theirs = stats.gumbel_r.fit(stats.CensoredData.right_censored(np.minimum(LOADS, 1.8), LOADS > 1.8))
    assert parameters(found, "gumbel") == pytest.approx(theirs, abs=2e-4)


@pytest.mark.parametrize("slips", [{12: 10}, {12: 0.1}, {12: 10, 20: 10}])
def test_a_slipped_point_is_named_by_its_row(slips):
    ratios = RATIOS * [slips.get(row + 2, 1) for row in range(40)]
    said = message(fit({"ratio": ratios}), "outlier")
    assert all(f"row {row}" in said for row in slips)
    assert "row 12" in message(fit({"load": LOADS * np.where(YEARS == 1981, 10, 1)}, maxima=True), "outlier")


def test_a_trend_is_found_in_any_order_removed_and_written_with_time():
    order, rising = np.random.default_rng(0).permutation(50), LOADS + 0.02 * (YEARS - 1971)
    data = {"winter": [f"{year}/{(year + 1) % 100:02}" for year in YEARS[order]], "level": rising[order]}
    found, slope = fit(data, maxima=True), np.polyfit(YEARS, rising, 1)[0]
    assert "trend" in codes(found)
    assert found["trend"]["p_value"] == pytest.approx(stats.spearmanr(YEARS, rising).pvalue, rel=1e-6)

    location, scale = stats.gumbel_r.fit(rising + slope * (2020 - YEARS))
    level = fit(data, maxima=True, detrend=True)
    assert parameters(level, "gumbel") == pytest.approx([location, scale], rel=1e-5)
    assert "trend" not in codes(level)

    study = {"variables": tomllib.loads(found["trend"]["variable"]), "limit_states": {"g": "lowest(5 - Q, 0, 30)"}}
    holds = stats.gumbel_r(location + slope * np.arange(1, 31), scale).cdf(5).prod()
    assert assess(study)["beta"]["mean"] == pytest.approx(stats.norm.ppf(holds), abs=2e-3)


def test_the_interval_of_a_detrended_record_allows_for_its_slope():
    generator, years = np.random.default_rng(2), np.arange(30)
    truth, errors, widths = stats.gumbel_r(0.05 * 29, 1).isf(0.1), [], []
    records = [{"year": years, "x": 20 + 0.05 * years + generator.gumbel(size=30)} for _ in range(201)]
    table = pd.concat([pd.DataFrame(own).assign(n=i) for i, own in enumerate(records)])
    for found in calibrate.fit(table, maxima=True, detrend=True, by="n", level=0.9).to_dict()["fits"]:
        low, high = next(own for own in found["distributions"] if own["dist"] == found["dist"])[
            "return_level_intervals"
        ]["10"]
        errors.append(not low < 20 + truth < high)
    assert np.mean(errors) == pytest.approx(0.1, abs=0.06)  # three standard errors

    for keys in ({}, {"detrend": True}):
        study = with_load({"year": YEARS, "load": LOADS}, **keys) | {"uncertainty": {"draws": 200}}
        widths.append(np.ptp(run(study)["uncertainty"]["factors"]["k"]["interval"]))
    assert widths[1] > 1.05 * widths[0]


def test_a_thin_tail_is_warned_of_with_both_levels():
    values = stats.weibull_min(4, scale=1.2).ppf((np.random.default_rng(0).permutation(60) + 0.5) / 60)
    said = message(fit({"load": values}, maxima=True), "thin-tail")
    assert f"{stats.gumbel_r(*stats.gumbel_r.fit(values)).isf(1e-4):.3g}" in said
    assert f"{stats.weibull_min(*stats.weibull_min.fit(values, floc=0)).isf(1e-4):.3g}" in said
    assert "thin-tail" in codes(assess(with_load({"load": values}, dist="weibull")))
    assert "thin-tail" not in codes(assess(with_load({"load": values})))


def test_clean_samples_seldom_draw_a_warning():
    rates = [false_alarms.of_tests(law, 30, 300) for law in false_alarms.TESTS.values()]
    rates += [false_alarms.of_records(false_alarms.RECORDS["gumbel, CoV 0.35"], size, 300) for size in (20, 50)]
    assert max(share for own in rates for share in own.values()) < 0.03  # 1 %, and three standard errors
