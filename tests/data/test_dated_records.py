"""Dated rows, all synthetic, against maxima that pandas finds."""

import numpy as np
import pandas as pd
import pytest
from helpers import assess, codes, message
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import calibrate
from calibrate.files import long_tables, reader

DAYS = pd.date_range("2001-01-01", "2010-12-31")
GUSTS = pd.Series(np.random.default_rng(1).gamma(5, 3, DAYS.size).round(1), DAYS)
MAXIMA = GUSTS.groupby(DAYS.year).max().tolist()


@pytest.fixture
def fit(tmp_path):
    def fitted(text, **options):
        (tmp_path / "record.csv").write_text(
            text if isinstance(text, str) else text.to_csv(index=False), encoding="utf-8"
        )
        return calibrate.fit(tmp_path / "record.csv", maxima=True, **options).to_dict()

    return lambda text, **options: fitted(text, **options) if "by" in options else fitted(text, **options)["fits"][0]


def dated(series, form="%Y-%m-%d", header="date"):
    return pd.DataFrame({header: series.index.strftime(form), "gust": series.to_numpy()})


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y",
        "%d/%m/%Y",
        "%m/%d/%Y %I:%M %p",
        "%Y%m%d",
        "%Y%m%d%H",
        "%d-%b-%Y",
        "%B %d, %Y",
    ],
)
def test_every_form_of_a_date(fit, form):
    found = fit(dated(GUSTS, form, "when"), year_starts=10)
    assert found["record"]["maxima"] == GUSTS.groupby((DAYS - pd.DateOffset(months=9)).year).max().tolist()[1:-1]
    assert (found["count"], found["record"]["left_out"]) == (9, [2000, 2010])


@pytest.mark.parametrize(
    "columns",
    [
        {"Year": DAYS.year, "Month": DAYS.month, "Day": DAYS.day},
        {"year": DAYS.year, "doy": DAYS.day_of_year},
        {"Date": (DAYS - pd.Timestamp("1899-12-30")).days},
        {"year": DAYS.year, "date": DAYS.strftime("%Y-%m-%d"), "station": 260},
    ],
    ids=["split", "day of the year", "spreadsheet numbers", "beside years"],
)
def test_other_columns_of_dates(fit, columns):
    assert fit(pd.DataFrame(columns | {"gust": GUSTS.to_numpy()}))["record"]["maxima"] == MAXIMA


def test_a_workbook_a_series_and_a_variable_give_the_same(tmp_path):
    pd.DataFrame({"day": DAYS[:2557], "gust": GUSTS.to_numpy()[:2557]}).to_excel(tmp_path / "a.xlsx", index=False)
    location, scale = stats.gumbel_r.fit(MAXIMA[:7])
    for data in (tmp_path / "a.xlsx", GUSTS[:2557]):
        assert calibrate.fit(data, maxima=True).to_dict()["fits"][0]["record"]["maxima"] == MAXIMA[:7]
    study = {
        "variables": {"Q": {"dist": "gumbel", "data": tmp_path / "a.xlsx", "period": 1}},
        "limit_states": {"g": "70 - Q"},
    }
    assert assess(study)["beta"]["mean"] == pytest.approx(
        stats.norm.isf(stats.gumbel_r(location, scale).sf(70)), abs=1e-4
    )
    study["variables"]["Q"]["period"] = 50
    with pytest.raises(calibrate.InputError, match="write period = 1"):
        assess(study)


@settings(max_examples=8)
@given(st.integers(1, 12), st.sampled_from(["6h", "D", "3D", "W", "MS"]), st.integers(0, 1000))
def test_rows_at_any_step_and_in_any_order(starts, step, seed):
    times = pd.date_range(f"2001-{starts}-01", f"2009-{starts}-01", freq=step, inclusive="left")
    series = pd.Series(np.random.default_rng(seed).gamma(5, 3, times.size), times)
    found = calibrate.fit(series.sample(frac=1, random_state=seed), maxima=True, year_starts=starts).to_dict()["fits"][
        0
    ]
    assert found["record"]["maxima"] == series.groupby((times - pd.DateOffset(months=starts - 1)).year).max().tolist()


def test_an_ambiguous_date_is_refused_until_the_header_tells(fit):
    monthly = GUSTS.resample("MS").max()
    with pytest.raises(calibrate.InputError, match=r"row 3.*ambiguous.*DD/MM/YYYY"):
        fit(dated(monthly, "%d/%m/%Y"))
    assert fit(dated(monthly, "%d/%m/%Y", "Date (DD/MM/YYYY)"))["record"]["maxima"] == MAXIMA
    with pytest.raises(calibrate.InputError, match="no century"):
        fit(dated(GUSTS, "%d/%m/%y"))
    with pytest.raises(calibrate.InputError, match=r"row 6.*'2001-13-05' is no date"):
        fit(dated(GUSTS).replace("2001-01-05", "2001-13-05"))


def test_incomplete_years_are_left_out_and_listed(fit):
    gusts = GUSTS.mask((DAYS.year == 2003) & (DAYS.month > 6)).drop(DAYS[DAYS.year == 2006])
    found = fit(dated(gusts))
    assert found["record"]["left_out"] == [2003, 2006] and "2003, 2006" in found["steps"][1]
    gusts["2003-02-01"] = 500
    assert "500, is in 2003" in message(fit(dated(gusts)), "ambiguous")


def test_a_season_that_new_year_splits(fit):
    snow = (GUSTS * np.maximum(np.cos(2 * np.pi * (DAYS.day_of_year - 15) / 365), 0)).round()
    assert "--year-starts 8" in message(fit(dated(snow)), "ambiguous")
    assert "ambiguous" not in codes(fit(dated(snow), year_starts=1)) | codes(fit(dated(GUSTS)))
    only_winters = snow[snow.index.month.isin([11, 12, 1, 2, 3])]
    assert fit(dated(only_winters), year_starts=8)["count"] == 9


def test_lists_of_events(fit):
    storms = GUSTS[GUSTS > 28]
    assert fit(dated(storms))["record"]["maxima"] == MAXIMA
    assert fit(dated(storms[storms.index.year != 2004]))["record"]["left_out"] == [2004]
    rare = pd.concat([storms[str(year)][:2] for year in (2001, 2002, 2004, 2005, 2007, 2008, 2010)])
    assert (fit(dated(rare))["count"], fit(dated(rare))["occurs"]) == (10, 0.7)


def test_peaks_by_water_year_stay_one_to_a_row(fit):
    dates = [f"{1990 + i - (i % 3 == 0)}-{'11-00' if i % 3 == 0 else '04-17'}" for i in range(10)]
    header = "agency_cd\tsite_no\tpeak_dt\tpeak_va\n5s\t15s\t10d\t8s\n"
    sites = [
        f'# Site "{site}\n#\n{header}' + "".join(f"USGS\t0{site}\t{d}\t{site * x}\n" for d, x in zip(dates, MAXIMA))
        for site in (1, 2)
    ]
    assert fit(sites[0])["record"]["maxima"] == MAXIMA
    assert [own["count"] for own in fit("".join(sites), by="site_no")["fits"]] == [10, 10]
    with pytest.raises(calibrate.InputError, match="--by site_no"):
        fit("".join(sites))


@pytest.mark.parametrize(
    "opening",
    [
        "# FXX = gust, in m/s\n#\n# STN,YYYYMMDD,  FXX\n#\n",
        "A source\n\nFXX = gust\n\n# STN,YYYYMMDD,FXX\n\n",
        "#STN,YYYYMMDD,FXX\n",
    ],
)
def test_a_commented_header(fit, opening):
    rows = "".join(f"  260,{day:%Y%m%d}, {gust}\n" for day, gust in GUSTS.items())
    assert fit(opening + rows)["record"]["maxima"] == MAXIMA


def test_columns_between_spaces(fit):
    rows = "".join(f"{day:%Y %m %d} 00 {gust:5.1f}\n" for day, gust in GUSTS.items())
    assert fit("#YY  MM DD hh  GST\n#yr  mo dy hr  m/s\n" + rows, column="GST")["record"]["maxima"] == MAXIMA


def stations():
    parts = {"Ås": GUSTS, "Bø": 2 * GUSTS, "new": GUSTS[-900:]}
    return pd.concat([dated(own).assign(place=name) for name, own in parts.items()]).sort_values("date", kind="stable")


def test_stations_in_one_table_are_never_mixed(fit):
    with pytest.raises(calibrate.InputError, match="--by place"):
        fit(stations())
    found = fit(stations(), by="PLACE")
    assert [own["record"]["maxima"] for own in found["fits"]] == [MAXIMA, [2 * x for x in MAXIMA]]
    assert "too few" in found["skipped"]["new"]


def test_a_long_table_is_read_as_a_short_one(fit, monkeypatch):
    text = "# two stations\n" + stations().to_csv(index=False).replace(
        "\n2005-01-01", "\n\n# a note, with commas, in it\n2005-01-01", 1
    )
    short, frame = fit(text, by="place"), calibrate.fit(stations(), maxima=True, by="place").to_dict()
    monkeypatch.setattr(reader, "LONG_BYTES", 0)
    monkeypatch.setattr(reader, "LONG_ROWS", 0)
    monkeypatch.setattr(long_tables, "_PIECE", 30_000)
    monkeypatch.setattr(reader, "_from_text", None)
    assert fit(text, by="place") == short
    assert calibrate.fit(stations(), maxima=True, by="place").to_dict()["fits"] == frame["fits"]
    row = text[: text.index("2008-03-01")].count("\n") + 1
    with pytest.raises(calibrate.InputError, match=f"row {row}, column 'gust'"):
        fit(text.replace("2008-03-01,", "2008-03-01,T", 1), by="place")


def test_many_stations_get_a_short_answer(cli, tmp_path):
    values = stats.gumbel_r(3, 0.4).rvs((210, 25), random_state=0)
    table = pd.DataFrame(
        {"station": np.repeat(np.arange(210), 25), "year": np.tile(np.arange(1990, 2015), 210), "x": values.ravel()}
    )
    table.to_csv(tmp_path / "all.csv", index=False)
    done = cli("fit", "all.csv", "--maxima", "--by", "station")
    assert len(done.out.splitlines()) < 40 and len(done.err.splitlines()) < 25
    last, alone = (calibrate.fit(own, maxima=True, by="station").to_dict()["fits"][-1] for own in (table, table[-25:]))
    ours, theirs = (next(own for own in each["distributions"] if own["dist"] == each["dist"]) for each in (last, alone))
    assert ours["parameters"] == pytest.approx(theirs["parameters"], rel=1e-6)
    low, high = theirs["return_level_intervals"]["50"]
    assert ours["return_level_intervals"]["50"] == pytest.approx([low, high], abs=(high - low) / 10)


def test_rows_without_dates_that_cannot_be_years(fit):
    with pytest.raises(calibrate.InputError, match="3,652 rows without dates"):
        fit(dated(GUSTS)[["gust"]])
    with pytest.raises(calibrate.InputError, match="2001 is there twice"):
        fit(dated(GUSTS[::40], "week %W of %Y"))
    assert "each taken as a year" in message(fit(dated(GUSTS[:365])[["gust"]]), "ambiguous")


def test_the_page_draws_the_record(tmp_path):
    calibrate.fit(dated(GUSTS[100:]), maxima=True).report(tmp_path)
    assert "left out" in (tmp_path / "figures/record-1.svg").read_text(encoding="utf-8")
    assert "Left out as incomplete: 2001" in (tmp_path / "fit.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("mark", [255.0, -0.1])
def test_a_value_that_recurs_far_from_the_rest_is_a_mark(fit, mark):
    gusts = (GUSTS + 5).where(np.arange(DAYS.size) % 200 != 7, mark)
    with pytest.raises(calibrate.InputError, match="missing"):
        fit(dated(gusts))
    assert fit(dated(gusts), missing=[mark])["count"] == 10


def test_peaks_with_a_gap_and_a_doubled_year_are_annual(fit):
    days = pd.to_datetime([f"{year}-04-10" for year in range(1960, 2000) if year not in (1970, 1971)] + ["1980-05-20"])
    peaks = pd.Series(np.random.default_rng(2).gumbel(100, 20, days.size).round(1), days).sort_index()
    found = fit(dated(peaks))
    assert found["record"]["maxima"] == peaks.groupby(peaks.index.year).max().tolist()
    assert found["record"]["left_out"] == [1970, 1971]


def test_a_long_silence_among_events_is_no_run_of_zeros(fit):
    generator = np.random.default_rng(3)
    days = pd.Timestamp("1950-01-01") + pd.to_timedelta(np.unique(generator.integers(0, 21_900, 90)), "D")
    days = days[(days.year < 1970) | (days.year > 1984)]
    found = fit(dated(pd.Series(generator.gumbel(30, 5, days.size).round(1), days)))
    assert set(range(1970, 1985)) <= set(found["record"]["left_out"])


def test_many_incomplete_years_are_warned_of(fit):
    sparse = GUSTS[~DAYS.year.isin([2003, 2005, 2007]) | (DAYS.month < 4)]
    assert "too few rows" in message(fit(dated(sparse)), "ambiguous")


def test_a_daily_record_without_a_period_is_warned_of(tmp_path):
    dated(GUSTS + 1).to_csv(tmp_path / "daily.csv", index=False)
    variables = {"V": {"dist": "gumbel", "data": str(tmp_path / "daily.csv"), "column": "gust"}}
    assert "period-unstated" in codes(assess({"variables": variables, "limit_states": {"g": "50 - V"}}))
