"""Functions, nominal(), labels, families from a column and gammainc, against the same written out by hand."""

import numpy as np
import pandas as pd
import pytest
from helpers import assess, betas, closed_form, lognormal, normal, run, same_optimum, solve
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import calibrate

VARIABLES = {
    "fc": {"dist": "lognormal", "nominal": 30, "fractile": 0.05, "cov": 0.15},
    "d": {"dist": "normal", "mean": 310, "nominal": 300, "sd": 10},
    "E": {"dist": "gumbel", "nominal": "E_k", "bias": 0.7, "cov": 0.3},
}


def shear(design, g, **define):
    return {
        "variables": VARIABLES,
        "factors": {"gamma_R": {"start": 1.5, "min": 1, "max": 3}},
        "define": define,
        "design": {"E_k": f"{design} / gamma_R"},
        "limit_states": {"g": f"{g} - E"},
        "target": {"beta": 3.8},
    }


def value(formula, **define):
    study = closed_form(formula, chi=[0.5], define=define)
    return assess(study)["components"][0]["design"]["z"]


@pytest.mark.parametrize("method", ["form", "sorm", "line-sampling"])
def test_a_function_is_its_formula_written_out(method):
    body = "0.18 * min(1 + sqrt(200 / {d}), 2) * {fc}^(1/3) * {d}"
    once = shear("nominal(V(fc, d))", "V(fc, d)", **{"V(fc, d)": body.format(fc="fc", d="d")})
    twice = shear(body.format(fc="30", d="300"), body.format(fc="fc", d="d"))
    assert run(once, method=method)["factors"] == same_optimum(run(twice, method=method)["factors"])


def test_an_argument_hides_a_name_only_in_its_own_formula():
    assert value("f(3)", **{"f(chi)": "chi + h(1) + k", "h(x)": "10 * chi * x", "k": "100 * chi"}) == 3 + 5 + 50


@pytest.mark.parametrize(
    ("define", "said"),
    [
        ({"f(x)": "f(x - 1)"}, "f.*(itself|circle|recurs)"),
        ({"f(x)": "h(x)", "h(x)": "f(x)"}, "f.*h|h.*f"),
        ({"f(x, y)": "x"}, "cannot take 1"),
        ({"f(x, x)": "x"}, "same name"),
        ({"f(R)": "R.nominal"}, r"nominal\(R\)"),
        (
            {"f(x)": "f0(x)", "f30(x)": "x"} | {f"f{i}(x)": f"f{i + 1}(2 * x) + f{i + 1}(x + 1)" for i in range(30)},
            "limit of 50,000",
        ),
    ],
)
def test_what_a_function_refuses(define, said):
    with pytest.raises(calibrate.InputError, match=said):
        value("f(1)", **define)


def test_the_new_functions_stay_free_as_names():
    assert value("nominal + gammainc + nominal(G)", nominal="1", gammainc="2") == 3.5


def test_a_variables_bias_and_cov_in_formulas():
    study = shear("E_0", "fc", E_0="1000 * d.cov + d.bias")
    found = assess(study)["components"][0]["design"]["E_k"]
    assert found == pytest.approx((1000 * 10 / 310 + 310 / 300) / 1.5)


def labelled(formula):
    study = closed_form(formula, chi=[0.5])
    study["space"]["load"] = ["snow", "wind", "imposed"]
    return [own["design"]["z"] for own in assess(study)["components"]]


def test_comparisons_with_labels():
    assert labelled("where(load == 'snow', 2, 1.5) + 0.25 * ('wind' != load)") == [2.25, 1.5, 1.75]
    with pytest.raises(calibrate.InputError, match=r"snwo.*snow"):
        labelled("where(load == 'snwo', 2, 1.5)")


def test_a_family_from_a_column():
    table = pd.DataFrame({"family": ["Gumbel", "normal", "lognormal", "gumbel"], "z": [2.0, 2.0, 2.0, 2.5]})
    study = {
        "space": {"table": table},
        "variables": {"Q": {"dist": {"column": "family"}, "mean": 1, "cov": 0.3}},
        "limit_states": {"g": "z - Q"},
    }
    scale, s = 0.3 * np.sqrt(6) / np.pi, np.sqrt(np.log(1.09))
    gumbel = stats.gumbel_r(1 - np.euler_gamma * scale, scale)
    laws = [gumbel, stats.norm(1, 0.3), stats.lognorm(s, scale=np.exp(-s * s / 2)), gumbel]
    assert betas(assess(study)) == pytest.approx([stats.norm.isf(own.sf(z)) for own, z in zip(laws, table.z)])


def test_a_model_from_a_column():
    def study(model, **space):
        return {"space": space, "variables": {"X": {"model": model}}, "limit_states": {"g": "1.4 - X"}}

    names = ["eurocode-permanent", "eurocode-load-effect-model"]
    together = betas(assess(study({"column": "kind"}, kind=names)))
    assert together == pytest.approx([betas(assess(study(name)))[0] for name in names])
    with pytest.raises(calibrate.InputError, match="kinds"):
        assess(study({"column": "kinds"}, kind=names))


@settings(max_examples=10)
@given(st.floats(0.3, 30), st.floats(0.3, 2))
def test_the_incomplete_gamma_functions(a, share):
    x = a * share
    assert value(f"1 + gammainc({a}, {x}) - 0.5 * gammaincc({a}, {x})") == pytest.approx(
        1 + special.gammainc(a, x) - 0.5 * special.gammaincc(a, x), rel=1e-12
    )


def test_form_follows_both_slopes_of_gammainc():
    found = solve("gammainc(a, x) - 0.05", {"a": normal(4, 0.5), "x": lognormal(5, 1)})
    s = np.sqrt(np.log(1.04))

    def distance(u):
        return np.hypot(u, (np.log(special.gammaincinv(4 + 0.5 * u, 0.05) / 5) + s * s / 2) / s)

    assert found["beta"] == pytest.approx(optimize.minimize_scalar(distance, bounds=(0, 6)).fun, abs=1e-6)


def test_a_shape_is_set_for_the_families_that_have_one():
    def study(shape):
        variables = {"Q": {"dist": {"column": "family"}, "mean": 1, "cov": 0.3, "shape": shape}}
        return {"space": {"family": ["gumbel", "gev"]}, "variables": variables, "limit_states": {"g": "2 - Q"}}

    found = assess(study(0.1), set={"Q.shape": 0.2})
    assert betas(found) == pytest.approx(betas(assess(study(0.2))))
    assert not found["warnings"]
