"""Maps of synthetic stations. With normal variables each member's optimum has a closed form."""

import numpy as np
import pandas as pd
import pytest
from helpers import betas, codes, first, message, normal, run
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import calibrate


def stations(count, seed=0):
    generator = np.random.default_rng(seed)
    mean = generator.uniform(0.5, 5, count)
    columns = {"station": [f"S{i}" for i in range(count)], "m": mean, "s": mean * generator.uniform(0.2, 0.5, count)}
    return pd.DataFrame(columns | {"latitude": 40 + mean, "longitude": generator.uniform(-110, -80, count)})


def study(table, g="p + R - S", factor=(), **sections):
    return {
        "space": {"table": table},
        "variables": {"R": normal(0, 0.3), "S": normal("m", "s")},
        "factors": {"p": {"start": 5, "min": 0, "max": 100, "per": "station"} | dict(factor)},
        "limit_states": {"g": g},
        "target": {"beta": 3},
    } | sections


def exact(table, beta=3):
    return (table.m + beta * np.hypot(table.s, 0.3)).to_numpy()


def values(record):
    return np.array([own for name, own in record["factors"].items() if name.startswith("p[")], float)


@settings(max_examples=8)
@given(st.integers(2, 400), st.sampled_from(["squared", "hansen-ditlevsen", "log-pf", "pf", "floor"]))
def test_every_member_meets_its_target(count, objective):
    table = stations(count, count)
    found = run(study(table), objective=objective)
    assert found["converged"]
    assert values(found) == pytest.approx(exact(table), abs=1e-3)


@pytest.mark.slow
def test_the_largest_map():
    table = stations(100_000)
    assert np.abs(values(run(study(table), summary=True)) - exact(table)).max() < 1e-4


@pytest.mark.parametrize("method", ["sorm", "line-sampling", "importance", "mvfosm"])
def test_other_methods(method):
    table = stations(32)
    found = values(run(study(table), method=method))
    true = ((found - table.m) / np.hypot(table.s, 0.3)).to_numpy()
    assert true == pytest.approx(3, abs=0.04 if method == "importance" else 0.01)


def test_a_member_with_several_components():
    table, shares = stations(250), np.array([0.8, 1.1])
    spread = np.hypot(np.outer(table.s, shares), 0.3)
    least_squares = ((np.outer(table.m, shares) / spread + 3) / spread).sum(axis=1) / (spread**-2).sum(axis=1)
    found = run(study(table, "p + R - c * S", space={"table": table, "c": shares.tolist()}))
    assert values(found) == pytest.approx(least_squares, abs=1e-4)


def test_bounds_constraints_held_members_and_rounding():
    table = stations(250)
    changes = {"calibration": {"constraints": ["p >= 3"], "round_to": 0.5, "objective": "floor"}}
    found = run(study(table, factor={"fixed": ["S1"], "start": 20}, **changes))
    right = np.where(table.station == "S1", 20, np.maximum(exact(table), 3))
    assert values(found) == pytest.approx(right, abs=1e-3)
    assert values(found["rounded"]) == pytest.approx(np.ceil(right * 2) / 2)
    held = {name for name, verdict in found["verdicts"].items() if verdict == "at-bound"}
    assert held == {f"p[{name}]" for name in table.station[right == 3]}


def test_sweeps_scenarios_and_settings():
    table = stations(210)
    varied = study(table, sweep={"beta": [2.5, 3.5]}, scenarios={"wet": {"set": {"m[S7]": 9}}})
    table_after = table.assign(m=table.m.where(table.station != "S7", 9))
    for found, beta in zip(calibrate.load(varied).run().to_dict()["runs"], (2.5, 3.5), strict=True):
        assert values(found) == pytest.approx(exact(table_after, beta), abs=1e-4)


@pytest.mark.parametrize("count", [12, 250])
def test_a_member_without_an_answer_is_named_and_has_no_value(count):
    table = stations(count).assign(cap=1000.0)
    table.loc[3, "cap"] = table.m[3] + 0.1  # no load brings this station to its target
    found = run(study(table, "min(p, cap) + R - S", factor={"start": 0.4}))
    assert not found["converged"]
    assert found["factors"]["p[S3]"] is None
    assert found["verdicts"]["p[S3]"] in ("stalled", "no-answer")
    assert "p[S3]" in message(found, "not-converged")
    assert np.delete(values(found), 3) == pytest.approx(np.delete(exact(table), 3), abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"calibration": {"slopes": True}}, "slopes"),
        ({"calibration": {"constraints": ["p[S1] >= p[S2]"]}}, r"p\[S1\] >= p\[S2\]"),
        ({"uncertainty": {"R.sd": normal(0.3, 0.01)}}, "uncertainty"),
    ],
)
def test_what_a_large_map_refuses(changes, said):
    with pytest.raises(calibrate.InputError, match=said):
        run(study(stations(201), **changes))


def test_members_that_share_a_free_factor_are_limited():
    shared = study(stations(201), "k * p + R - S")
    shared["factors"]["k"] = {"start": 1}
    with pytest.raises(calibrate.InputError, match="hold one"):
        run(shared)


def test_the_files_of_a_map(tmp_path):
    table = stations(250).assign(cap=1000.0)
    table.loc[3, "cap"] = table.m[3] + 0.1
    result = calibrate.load(study(table, "min(p, cap) + R - S", factor={"start": 0.4})).run()
    result.report(tmp_path)
    members = pd.read_csv(tmp_path / "members.csv")
    assert len(members) == 250
    assert (members.verdict != "converged").tolist() == (table.station == "S3").tolist()
    assert {"map", "places"} <= {path.stem.partition("-")[0] for path in (tmp_path / "figures").iterdir()}
    assert calibrate.load_result(tmp_path / "result.json").to_dict() == result.to_dict()
    assert "latitude" not in " ".join(result.to_dict()["notes"])


def test_the_snow_loads_against_quadrature():
    """The roof's load is integrated over e and the 50-year snow; R·R_n − D is normal."""
    found = first(calibrate.load("asce-snow").run())
    u, weights = np.linspace(-7, 7, 701), stats.norm.pdf(np.linspace(-7, 7, 701)) * 0.02
    for component in found["components"]:
        own = component["values"]
        annual = -np.expm1(stats.norm.logcdf(u) / 50) / (1 - own["snow_free"])
        snow = stats.genextreme(-own["shape"], own["location"], own["scale"]).isf(annual)[:, None] / 0.04788
        roof = snow * np.clip(0.9865 - 0.11921 * np.log(snow.clip(0.01, 50)) + 0.18645 * u, 0, 1) ** 2
        mean = 1.049 * (18 + 0.7 * found["factors"][f"p_g[{own['station']}]"]) / 0.9
        pf = weights @ stats.norm.cdf(roof + 15.75, mean, np.hypot(0.09 * mean, 1.575)) @ weights
        assert stats.norm.isf(pf) == pytest.approx(3, abs=0.01)
    published = [91, 65, 56, 59, 52, 63, 54]
    assert list(found["factors"].values()) == pytest.approx(published, abs=1, rel=0.03)
    assert "not-converged" not in codes(found)


def test_design_values_of_a_load_that_may_be_absent():
    occasional = {
        "variables": {"R": normal(1, 0.1), "Q": normal(1, 0.3) | {"occurs": 0.2}},
        "design": {"z": "2"},
        "limit_states": {"g": "z * R - Q"},
        "target": {"beta": 3.5},
    }
    found = first(calibrate.load(occasional).design_values())
    right = optimize.brentq(lambda z: 0.2 * stats.norm.sf((z - 1) / np.hypot(0.1 * z, 0.3)) - stats.norm.sf(3.5), 1, 5)
    state = found["components"][0]["limit_states"]["g"]
    assert state["design"]["z"] == pytest.approx(right, abs=1e-4)
    assert right * state["ratios"]["R"] == pytest.approx(state["ratios"]["Q"], abs=1e-3)
    assert betas(found) == pytest.approx(3.5, abs=1e-4)


def test_a_map_within_reach_of_today():
    table = stations(250)
    found = run(study(table, calibration={"constraints": ["p >= 0.8 * today(p)"]}))
    assert values(found) == pytest.approx(np.maximum(exact(table), 4), abs=1e-4)
