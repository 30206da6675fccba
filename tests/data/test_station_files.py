"""Records as agencies deliver them. Every column is accounted for, and every refusal's advice works."""

import re
import shlex

import false_alarms
import numpy as np
import pandas as pd
import pytest
from helpers import CASES, assess, codes, message
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import calibrate
from calibrate import InputError

RECORDS = CASES / "records"


def fits(data, **options):
    return calibrate.fit(RECORDS / data if isinstance(data, str) else data, maxima=True, **options).to_dict()["fits"]


def level(fit):
    return next(own for own in fit["distributions"] if own["dist"] == "gumbel")["return_levels"]["50"]


def advised(text, flag):
    """The values that a message gives for a flag."""
    return [shlex.split(value)[0] for value in re.findall(rf"""--{flag} ("[^"]*"|'[^']*'|[^\s,]+)""", str(text))]


def refusal(data, **options):
    with pytest.raises(InputError) as error:
        fits(data, **options)
    return str(error.value)


def days(seed=0, years=12, **columns):
    dates = pd.date_range("2000", f"{1999 + years}-12-31")
    values = np.random.default_rng(seed).gamma(4, 20, dates.size).round(1)
    return pd.DataFrame({"date": dates.strftime("%Y-%m-%d"), "x": values, **columns})


def maxima_of(frame):
    return frame.groupby(frame["date"].str[:4])["x"].max().tolist()


@pytest.mark.parametrize(
    ("file", "options", "expected"),
    [
        ("historic-peaks.rdb", {"column": "peak_va"}, 10_960),
        ("summer-gaps.txt", {"column": "SH_TAG", "year_starts": 8, "missing": -999}, 29.84),
        ("hour-stamps.txt", {}, 8.015),
        ("trailing-flags.txt", {"column": "rain"}, 255.0),
        ("month-rows.dly", {}, 684.0),
    ],
)
def test_the_layouts_give_their_return_levels(file, options, expected):
    assert level(fits(file, **options)[0]) == pytest.approx(expected, rel=5e-4)


def test_three_snow_codes_are_named_at_once():
    options = {"column": "SX", "year_starts": 8}
    assert (marks := advised(refusal("snow-codes.txt", **options), "missing")) == ["997", "998", "999"]
    assert advised(refusal("snow-codes.txt", **options, missing=999), "missing") == ["997", "998"]
    assert level(fits("snow-codes.txt", **options, missing=marks)[0]) == pytest.approx(37.39, abs=0.005)


@pytest.mark.slow
@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sets(st.sampled_from([9997, 9998, 9999, 99999, 8888, -999, -998, -9999, -8888]), min_size=2, max_size=4)
    | st.sets(st.sampled_from(["M", "T", "n.v.", "***"]), min_size=2),
    st.integers(3, 30),
)
def test_any_few_marks_are_found_together(marks, count):
    frame = days(years=8).astype({"x": object})
    rows = np.random.default_rng(count).choice(len(frame), (len(marks), count), replace=False)
    for mark, own in zip(marks, rows):
        frame.loc[own, "x"] = mark
    assert set(named := advised(refusal(frame, column="x"), "missing")) == set(map(str, marks))
    assert fits(frame, column="x", missing=named)[0]["record"]["maxima"] == maxima_of(frame.drop(rows.ravel()))


def test_two_stations_are_refused_with_advice_that_works():
    text = refusal("two-stations.txt", column="FX")
    assert level(fits("two-stations.txt", column="FX", by=advised(text, "by"))[0]) == pytest.approx(354.3, abs=0.05)
    (fit,) = fits("two-stations.txt", column="FX", rows=advised(text, "rows")[0])
    assert level(fit) == pytest.approx(354.3, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("is_by_date", [False, True])
@pytest.mark.parametrize(("header", "labels"), [("k", [260, 344]), ("Messort (neu)", ["Ost", "West"]), ("z", [1, 2])])
def test_stations_are_found_under_any_header(header, labels, is_by_date):
    parts = [days(seed, **{header: label}, wet=1) for seed, label in enumerate(labels)]
    frame = pd.concat(parts).sort_values("date", kind="stable") if is_by_date else pd.concat(parts)
    text = refusal(frame, column="x")
    found = fits(frame, column="x", by=advised(text, "by"))
    assert [fit["record"]["maxima"] for fit in found] == list(map(maxima_of, parts))
    assert fits(frame, column="x", rows=advised(text, "rows")[0])[0]["record"]["maxima"] == maxima_of(parts[0])


def test_two_series_of_one_station_are_found_under_by():
    frame = pd.concat([days(i, station=f"S{i // 2}", what=["rain", "snow"][i % 2]) for i in range(4)])
    by = advised(refusal(frame, column="x", by="station"), "by")
    assert [fit["group"] for fit in fits(frame, column="x", by=by)] == ["S0, rain", "S0, snow", "S1, rain", "S1, snow"]


def test_a_station_that_follows_another_is_named():
    frame = days()
    frame["k"] = np.where(frame["date"] < "2007", 17, 52)
    assert "'k' may tell stations or series apart" in message(fits(frame, column="x")[0], "ambiguous")


def test_a_flag_is_named_until_rows_settles_it():
    (fit,) = fits("suspect-days.txt", column="FX")
    (rows,) = advised(message(fit, "ambiguous"), "rows")
    (fit,) = fits("suspect-days.txt", column="FX", rows=rows)
    assert rows == "Q_FX == 0" and level(fit) == pytest.approx(455.5, abs=0.05) and "ambiguous" not in codes(fit)

    variable = {"dist": "gumbel", "data": str(RECORDS / "suspect-days.txt"), "column": "FX", "period": 1}
    study = {"variables": {"V": variable}, "limit_states": {"g": "455.5 - V"}}
    assert "Q_FX" in message(assess(study), "ambiguous")
    variable["rows"] = rows
    assert assess(study)["beta"]["mean"] == pytest.approx(stats.norm.ppf(0.98), abs=1e-3)


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [("x Flag", "", "E"), ("Qx", 1, 2), ("Quality", "Y", "N"), ("note", "", "a"), ("kz", 0, 3), ("QN_3", 10, 1)],
)
def test_flags_are_found_by_name_or_by_contents(header, good, bad):
    frame = days(**{header: good})
    frame.loc[[500, 2500], ["x", header]] = [[600, bad], [640, bad]]
    (rows,) = advised(message(fits(frame, column="x")[0], "ambiguous"), "rows")
    (fit,) = fits(frame, column="x", rows=rows)
    assert fit["record"]["maxima"] == maxima_of(frame.drop([500, 2500])) and "ambiguous" not in codes(fit)


def test_harmless_columns_are_listed_and_draw_no_warning():
    frame = days(station=5, Q_x=0, T=days(1)["x"], Q_T=0)
    frame.loc[frame["x"] < 10, "Q_x"], frame.loc[frame["x"] > 200, "Q_T"] = 1, 1
    (fit,) = fits(frame, column="x")
    assert "ambiguous" not in codes(fit) and "These columns are not used: station, Q_x, T, Q_T." in fit["steps"]
    assert any("Q_x flags" in step for step in fit["steps"])


@pytest.mark.slow
def test_clean_files_with_many_columns_are_seldom_doubted():
    assert sum(false_alarms.of_days(12, 30).values()) <= 1 / 30


def test_historic_floods_are_listed_and_code_8_is_a_lower_bound(tmp_path):
    (fit,) = fits("historic-peaks.rdb", column="peak_va")
    assert fit["count"] == 40 and fit["record"]["left_out"] == [1897, 1919] and not codes(fit)
    text = (RECORDS / "historic-peaks.rdb").read_text().replace("11070\t", "11070\t8").replace("10650\t", "10650\t6")
    (tmp_path / "peaks.rdb").write_text(text)
    (bounded,) = fits(tmp_path / "peaks.rdb", column="peak_va")
    known = [value for value in fit["record"]["maxima"] if value != 11070]
    expected = stats.gumbel_r(*stats.gumbel_r.fit(stats.CensoredData(known, right=[11070]), loc=5000, scale=1400))
    assert bounded["censored"] == 1 and level(bounded) == pytest.approx(expected.ppf(0.98), rel=1e-3)
    assert advised(message(bounded, "ambiguous"), "rows") == ["peak_cd != '6'"]


def test_a_year_is_incomplete_only_without_its_season():
    frame = days(years=14)
    month, year = frame["date"].str[5:7].astype(int), frame["date"].str[:4].astype(int)
    frame["x"] *= np.where(month.between(6, 9), 1, 0.3)
    gaps = ((year == 2003) & ~month.between(5, 10)) | ((year == 2008) & month.between(7, 8))
    assert fits(frame[~gaps], year_starts=1)[0]["record"]["left_out"] == [2008]
    assert 2003 in fits(days(years=14)[~gaps], year_starts=1)[0]["record"]["left_out"]  # which has no seasons


def test_a_dly_file_with_several_elements_and_a_failed_check(tmp_path):
    rain = (RECORDS / "month-rows.dly").read_text().splitlines()
    snow = [line.replace("PRCP", "SNWD") for line in rain]
    snow[20] = snow[20][:21] + " 5000 XC" + snow[20][29:]
    (file := tmp_path / "station.dly").write_text("\r\n".join(line for pair in zip(rain, snow) for line in pair))
    assert "PRCP or SNWD" in refusal(file)
    assert "ambiguous" not in codes(fits(file, column="PRCP")[0])
    doubt = message(fits(file, column="SNWD")[0], "ambiguous")
    assert "(row 42)" in doubt
    assert level(fits(file, column="SNWD", rows=advised(doubt, "rows")[0])[0]) == pytest.approx(684.0, abs=0.05)


def test_an_nrfa_file_is_read_without_its_rejected_years(tmp_path):
    text = (RECORDS / "sections.AM").read_text()
    flows = [float(flow) for flow in re.findall(r"\d{4}, +([\d.]+)", text)]
    assert fits("sections.AM")[0]["record"]["maxima"] == flows
    (tmp_path / "a.AM").write_text(text.replace("[AM Values]", "[AM Rejected]\n1992,1993\n[END]\n[AM Values]"))
    assert fits(tmp_path / "a.AM")[0]["record"]["maxima"] == flows[:2] + flows[4:]


@pytest.mark.parametrize("decimals", ["", ".0"])
def test_rare_codes_on_the_highest_values_are_named_under_any_header(decimals):
    frame = days(span=np.random.default_rng(0).choice(["", f"1{decimals}"], 4383), k=0)
    frame.loc[::50, "k"] = 1
    frame.loc[[500, 2500], "x"], frame.loc[[900, 1300, 3001], ["x", "span"]] = 700, [600, f"5{decimals}"]
    doubts = message(fits(frame, column="x")[0], "ambiguous")
    assert advised(doubts, "rows") == [f"span != '5{decimals}'", "k == 0"]


def test_a_year_whose_events_are_all_left_out_is_not_zero():
    generator = np.random.default_rng(3)
    dates = pd.Timestamp("1980") + pd.to_timedelta(np.sort(generator.uniform(0, 40 * 365, 70)).round(), "D")
    frame = pd.DataFrame({"date": dates, "x": generator.gumbel(100, 20, 70).round(1), "quality": "Good"})
    year = int(dates.year[30])
    frame.loc[dates.year == year, "quality"] = "Suspect"
    record = fits(frame, rows="quality == 'Good'", year_starts=1)[0]["record"]
    assert year in record["left_out"] and year not in record["years"] and 0 in record["maxima"]
    assert "loses all its events therefore counts as zero" in message(
        fits(frame, rows="x > 90", year_starts=1)[0], "ambiguous"
    )
