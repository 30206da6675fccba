"""The hazard curves of many sites. Each is a power law, rate = c · level^−2.5, so its risk has a closed form."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from helpers import CASES, assess, betas, codes, first, message, run
from scipy import integrate, optimize, stats

import calibrate
from calibrate import InputError

RECORDS = CASES / "records"
LEVELS, SITES = np.array([0.01, 0.05, 0.2, 0.8, 3.2, 9]), {"A": (1.3e-5, 2.5), "B": (4e-6, 2.2), "C": (9e-7, 3.1)}
RATES = {site: scale * LEVELS**-slope for site, (scale, slope) in SITES.items()}
LONG = pd.concat(pd.DataFrame({"site": site, "pga": LEVELS, "rate": rates}) for site, rates in RATES.items())
WIDE = LONG.pivot_table("rate", "site", "pga")


def study(file):
    found = tomllib.loads((RECORDS / file).read_text())
    for layer in (found, *found.get("groups", {}).values()):
        if "Sa" in layer["variables"]:
            layer["variables"]["Sa"]["hazard"] = str(RECORDS / layer["variables"]["Sa"]["hazard"])
    return found


def mapped(table, **keys):
    found = study("hazard-by-site.toml") | {"space": {"site": list(SITES)}}
    found["variables"]["Sa"] = {"hazard": table, "by": "site"} | keys
    return found


def risk_targeted(scale, slope):
    def pf(motion):
        capacity = stats.lognorm(0.6, scale=motion * np.exp(-0.6 * stats.norm.ppf(0.1)))
        return integrate.quad(
            lambda u: stats.norm.pdf(u) * -np.expm1(-scale * (capacity.median() * np.exp(0.6 * u)) ** -slope), -9, 9
        )[0]

    return optimize.brentq(lambda motion: pf(motion) - (1 - 0.99 ** (1 / 50)), 0.01, 5)


def test_a_map_by_lines_meets_the_integral():
    found = run(mapped(LONG), method="line-sampling")["factors"]
    assert list(found.values()) == pytest.approx([risk_targeted(*site) for site in SITES.values()], rel=3e-3)


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        (LONG.sample(frac=1, random_state=1), {}),
        (
            LONG.assign(lon=LONG["site"].map(ord), rate=-np.expm1(-2 * LONG["rate"])).rename(columns={"rate": "p"}),
            {"years": 2},
        ),
        (pd.concat([LONG.assign(imt="SA"), LONG.assign(imt="PGA", rate=1)]), {"rows": "imt == 'SA'"}),
        (WIDE, {}),
        (-np.expm1(-WIDE.add_prefix("poe-")), {"years": 1}),
        (pd.concat([WIDE.add_prefix("PGA rate "), 2 * WIDE.add_prefix("SA rate ")], axis=1), {"column": "PGA rate"}),
        (WIDE.T, {}),
    ],
)
def test_every_layout_gives_each_site_its_own_curve(table, keys, tmp_path):
    table.to_csv(file := tmp_path / "curves.csv", index=bool(table.index.name))
    levels = [(scale / -np.log(0.999)) ** (1 / slope) for scale, slope in SITES.values()]
    found = mapped(str(file), fractile=0.999, **keys) | {"limit_states": {"g": "0.3 - Sa"}, "factors": {"S": 1}}
    record = assess(found | {"design": {"level": "Sa.nominal"}})
    assert betas(record) == pytest.approx([stats.norm.ppf(np.exp(-c * 0.3**-k)) for c, k in SITES.values()], abs=1e-5)
    assert [component["design"]["level"] for component in record["components"]] == pytest.approx(levels, rel=1e-6)
    assert "ambiguous" not in codes(record)


def test_an_openquake_export_is_refused_with_advice_that_works():
    found = study("site-rows.toml")
    with pytest.raises(InputError, match="several curves, which differ in lon and lat") as error:
        calibrate.load(found)
    by, per, rows = re.findall(r'(?:by|per|rows) = "(.*?)"', str(error.value))
    variable = found["variables"]["Sa"]
    one = found | {"variables": found["variables"] | {"Sa": variable | {"rows": rows}}}
    assert run(one, method="line-sampling")["factors"]["S"] == pytest.approx(0.2404, rel=3e-3)

    variable["by"], found["factors"]["S"]["per"], found["space"] = by, per, {"table": variable["hazard"]}
    factors = run(found, method="line-sampling")["factors"]
    assert list(factors.values()) == pytest.approx([0.2404, 0.1822, 0.1381, 0.1046], rel=3e-3)
    variable["years"] = 1
    with pytest.raises(InputError, match="investigation_time is 50, but years is 1"):
        calibrate.load(found)


@pytest.mark.parametrize(
    ("table", "keys", "words"),
    [
        (LONG, {"by": None}, 'differ in site. For a map, write by = "site"'),
        (LONG.assign(pga=LONG["pga"] + LONG["site"].map(ord) / 1e6), {"by": None}, "differ in site"),
        (pd.concat([LONG.assign(imt="SA"), LONG.assign(imt="PGA")]), {}, "rows = \"imt == 'SA'\""),
        (LONG[LONG["site"] != "B"], {}, "no row has site = B"),
        (WIDE.add_prefix("poe-"), {}, "say in how many years"),
        (LONG, {"years": 50}, "is no probability"),
        (LONG.rename(columns={"rate": "PoE in 50 years"}), {"years": 1}, "has 50 years, but years is 1"),
        (pd.DataFrame({"site": list(SITES), 0.1: 0.2, 0.05: 0.27, 0.02: 0.38}), {}, "as in a hazard map"),
    ],
)
def test_curves_that_cannot_be_told_are_refused(table, keys, words):
    with pytest.raises(InputError, match=words):
        calibrate.load(mapped(table, **keys))


def test_each_short_curve_is_named():
    text = message(run(study("two-short-curves.toml")), "extrapolated")
    assert "group 'A'" in text and "100 % of p_f of component 1 of group 'B'" in text
    text = message(run(mapped(LONG[(LONG["pga"] < 0.1) | (LONG["site"] == "C")])), "extrapolated")
    assert "site = A" in text and "site = B" in text and "site = C" not in text


def test_sites_may_be_groups_and_explain_shows_each_ones_curve():
    found = mapped(LONG) | {"space": {}, "groups": {site: {} for site in SITES}}
    found["factors"]["S"]["per"] = "group"
    assert run(found)["factors"] == pytest.approx(run(mapped(LONG))["factors"], rel=1e-5)
    steps = first(calibrate.load(mapped(LONG)).explain(component=2))["explanation"]["variables"]["Sa"]["steps"]
    assert f"9 (at the rate {RATES['B'][-1]:.3g})" in " ".join(steps)


def test_a_row_of_units_may_say_per_year():
    assert run(study("units-row.toml"))["beta"]["mean"] == pytest.approx(stats.norm.isf(0.01), abs=1e-4)
