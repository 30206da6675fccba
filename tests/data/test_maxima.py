"""Records of annual maxima, all synthetic, against SciPy's own fits."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from helpers import assess, betas, codes, run
from scipy import stats

import calibrate

RECORD = stats.gumbel_r(3, 0.4).rvs(60, random_state=4)
SCIPY = {
    "gumbel": (stats.gumbel_r, {}),
    "gev": (stats.genextreme, {}),
    "lognormal": (stats.lognorm, {"floc": 0}),
    "gamma": (stats.gamma, {"floc": 0}),
    "weibull": (stats.weibull_min, {"floc": 0}),
}


def record(values):
    return pd.DataFrame({"year": 1960 + np.arange(len(values)), "level": values})


def fitted(values):
    return calibrate.fit(record(values), maxima=True).to_dict()["fits"][0]


def test_every_fit_agrees_with_scipys():
    found = fitted(RECORD)["distributions"]
    assert {own["dist"] for own in found} == SCIPY.keys()
    assert [own["aic"] for own in found] == sorted(own["aic"] for own in found)
    for own in found:
        law, held = SCIPY[own["dist"]]
        theirs = law(*law.fit(RECORD, **held))
        assert own["return_levels"] == pytest.approx({str(t): theirs.isf(1 / t) for t in (10, 50, 100)}, rel=1e-3)
        low, high = own["return_level_intervals"]["50"]
        assert low < own["return_levels"]["50"] < high


def test_the_gevs_shape_is_positive_for_a_heavy_tail():
    found = fitted(stats.genextreme(-0.35, 3, 0.4).ppf((np.random.default_rng(0).permutation(25) + 0.5) / 25))
    assert next(own for own in found["distributions"] if own["dist"] == "gev")["parameters"]["shape"] > 0.2
    assert "heavy-tail" in codes(found)


def test_a_trend_is_noticed():
    assert "trend" in codes(fitted(RECORD + np.arange(60) / 40))
    assert not fitted(RECORD)["warnings"]


def study(variable, **sections):
    return {
        "variables": {"Q": variable},
        "factors": {"k": {"start": 1.5, "min": 1, "max": 5}},
        "limit_states": {"g": "k * Q.nominal - Q"},
        "target": {"beta": 3, "period": 50},
    } | sections


def test_years_of_zero_and_the_line_to_paste():
    values = np.where(np.arange(60) % 5, RECORD, 0)
    found, law = fitted(values), stats.gumbel_r(*stats.gumbel_r.fit(values[values > 0]))
    assert found["occurs"] == 0.8
    exact = stats.norm.ppf((1 - 0.8 * law.sf(1.5 * law.isf(0.02 / 0.8))) ** 50)
    direct = {"dist": "gumbel", "data": record(values), "period": 1, "fractile": 0.98}
    assert betas(assess(study(direct)))[0] == pytest.approx(exact, abs=1e-3)
    pasted = tomllib.loads(found["variable"])["Q"]
    assert (pasted["dist"], pasted["occurs"], pasted["period"]) == ("gumbel", 0.8, 1)
    fixed = {"limit_states": {"g": "6 - Q"}}
    assert betas(assess(study(pasted, **fixed))) == pytest.approx(betas(assess(study(direct, **fixed))), abs=2e-3)


def test_a_shorter_record_gives_a_wider_interval():
    def width(values):
        variable = {"dist": "gumbel", "data": record(values), "period": 1, "fractile": 0.98}
        return np.ptp(run(study(variable, uncertainty={"draws": 100}))["uncertainty"]["factors"]["k"]["interval"])

    assert width(RECORD[:15]) / width(np.tile(RECORD[:15], 4)) == pytest.approx(2, rel=0.25)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([*RECORD[:20], "lost", *RECORD[20:]], "lost"),
        ([*RECORD[:20], -999, *RECORD[20:]], "-999"),
        (RECORD[:3], "too few"),
        ([2.0] * 30, "same|equal|constant"),
    ],
)
def test_a_bad_record_gets_a_clear_error(values, words):
    with pytest.raises(calibrate.InputError, match=words):
        fitted(values)


def test_the_command_and_its_page(cli, tmp_path):
    record(RECORD).to_csv(tmp_path / "sea.csv", index=False)
    done = cli("fit", "sea.csv", "--maxima", "--out", "fit")
    assert "bias" not in done.out
    assert done.out.strip().splitlines()[-1].startswith("Q = {")
    assert "Return levels" in next((tmp_path / "fit").glob("*.html")).read_text("utf-8")
