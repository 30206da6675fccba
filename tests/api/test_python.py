import math
import pickle

import numpy as np
import pytest
from helpers import U, assess, case, codes, first, normal, problem, run, solve

import calibrate
from calibrate import Axis, Calibration, Correlation, Factor, Group, Smallest, Study, Target, Variable

RS = {"R": normal(10, 1), "S": normal(5, 1)}


def steel(rule, g):
    return Study(
        space={"chi": Axis(values=np.array([0.2, 0.4, 0.6, 0.8]), weights=(2, 4, 3, 1))},
        variables={
            "R": Variable("lognormal", mean=1, cov=0.08, fractile=0.05),
            "G": Variable("normal", nominal=lambda chi: 1 - chi, bias=1.0, cov=0.10),
            "Q": Variable("gumbel", nominal="chi", bias=0.6, cov=0.35),
        },
        factors={"gamma_G": Factor(1.35, 1, 2), "gamma_Q": Factor(1.5, min=1, max=3)},
        design={"z": rule},
        limit_states={"g": g},
        target=3.8,
    )


@pytest.mark.parametrize(
    ("rule", "g"),
    [
        (
            lambda gamma_G, gamma_Q, G, Q, R: (gamma_G * G.nominal + gamma_Q * Q.nominal) / R.nominal,
            lambda z, R, G, Q: z * R - G - Q,
        ),
        (
            Smallest(
                [lambda z, gamma_G, gamma_Q, chi, R_nominal: z * R_nominal - gamma_G * (1 - chi) - gamma_Q * chi],
                (0, 9),
            ),
            lambda z, R, G, Q: math.log(z * R) - math.log(G + Q),
        ),
    ],
    ids=["arrays", "scalars"],
)
def test_typed_objects_and_callables(rule, g):
    result = steel(rule, g).run()
    assert list(result.factors.loc[0, ["gamma_G", "gamma_Q"]]) == pytest.approx([1.140991, 1.746948], abs=1e-4)
    assert list(result.components["chi"]) == [0.2, 0.4, 0.6, 0.8]
    assert result.warnings == []


def test_the_other_typed_objects():
    study = Study(
        variables={"R": Variable("normal", mean="m", sd=1), "S": Variable("normal", mean=0, sd=1)},
        limit_states={"g": "R - S"},
        groups={"a": Group(space={"m": Axis(from_=1, to=2, count=2)}, correlation=[Correlation(("R", "S"), 0.5)])},
        target=Target(pf=0.01),
        calibration=Calibration(method="sorm"),
    )
    assert list(study.assess().components["beta"]) == pytest.approx([1, 2])


def test_calls_are_counted():
    calls = []

    def g(R, S):
        calls.append(float(R))
        return R - S

    assert assess(problem(g, RS))["model_calls"] == len(calls)


def test_code_that_mixes_the_rows_of_an_array_is_called_point_by_point():
    assert solve(lambda R, S: np.min([R, R + 1]) - S, RS)["beta"] == pytest.approx(5 / 2**0.5)


def test_a_branch_hidden_in_python():
    assert solve(lambda U1, U2: min(4 - U1, 9 + 3 * U2), {"U1": U, "U2": U})["beta"] == pytest.approx(3)
    assert solve(lambda U1, U2: 3 - U1 - U2**2 / 4, {"U1": U, "U2": U})["beta"] == pytest.approx(8**0.5)


@pytest.mark.parametrize(
    "g",
    [
        lambda R, S: round(R, 1) - S,
        lambda R, S: round(R - S, 1),
        lambda R, S: round(R, 2) - S,
        lambda R, S: R - S + 1e-3 * math.sin(1e6 * R),
    ],
)
def test_rounded_or_noisy_output_is_refused_until_the_step_is_set(g):
    with pytest.raises(calibrate.SolveError, match=r"calibration\.step"):
        solve(g, RS)
    assert solve(g, RS, step=0.5)["beta"] == pytest.approx(3.5355, abs=0.08)


def test_an_exception_is_reported_with_its_component_and_inputs():
    def g(R, S, span):
        if span == 9 and R < 9:
            raise RuntimeError("no convergence")
        return R - S

    with pytest.raises(
        calibrate.SolveError, match=r"component 2 \(span = 9\).*g\(R = .*span = 9\) raised RuntimeError: no conv"
    ):
        assess(problem(g, RS) | {"space": {"span": [6, 9]}})


def test_a_search_steps_back_from_an_exception_and_says_so():
    found = assess(problem(lambda X: math.sqrt(X) - 0.5, {"X": normal(4, 2)}))
    assert (found["beta"]["mean"], codes(found)) == (pytest.approx(1.875), {"model-failed", "not-verified"})


def test_a_limit_state_that_returns_no_number():
    with pytest.raises(calibrate.SolveError, match="one real number"):
        solve(lambda R, S: R > S, RS)


def test_a_plugin(cli, tmp_path):
    (tmp_path / "model.py").write_text(
        "from math import sqrt\ndef capacity(r):\n    print('noise')\n    return sqrt(r) ** 2\n"
    )
    (tmp_path / "s.toml").write_text('variables.R = {dist="normal", mean=10, sd=1}\nlimit_states.g = "capacity(R) - 7"')
    assert cli("assess", "s.toml", "--plugin", "model.py", "--json").json["runs"][0]["beta"]["mean"] == pytest.approx(3)
    assert "--plugin" in cli("assess", "s.toml").err
    (tmp_path / "model.py").write_text("def capacity(:")
    broken = cli("assess", "s.toml", "--plugin", "model.py")
    assert (broken.code, "model.py" in broken.err) == (2, True)


def test_a_study_can_be_used_again_and_a_result_pickled():
    study = calibrate.load(case("steel"))
    before = study.run()
    study.run(set={"beta": 3, "gamma_M": 1.1}, objective="floor")
    assert first(study.run()) == first(pickle.loads(pickle.dumps(before))) == run(case("steel"))


def test_a_mistyped_option():
    with pytest.raises(TypeError, match="'method'"):
        calibrate.load("starter").run(metod="sorm")


def test_every_exported_name_exists():
    assert all(getattr(calibrate, name).__doc__ for name in calibrate.__all__)
