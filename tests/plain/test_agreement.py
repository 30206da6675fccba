"""The product and the plain engine give the same answers.

A long run is `PLAIN_STUDIES=2000 pytest -s tests/plain/test_agreement.py`, and `PLAIN_SEED=1` gives other studies.
A disagreement starts with its study's key. `PLAIN_KEY=that` asks that study alone, and prints it.
"""

import collections
import os
import pprint
import time

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import optimize, stats

import calibrate
from plain import reliability
from plain.comparison import STANDARD_ERRORS, TARGET_COV, Comparison
from plain.component import components_of
from plain.features import FEATURES, features_of
from plain.layers import runs_of
from plain.studies import question, questions

STUDIES = int(os.environ.get("PLAIN_STUDIES", 35))
SEED = int(os.environ.get("PLAIN_SEED", 0))


def distinct_questions(count):
    drawn = {}

    @settings(max_examples=count)
    @given(questions(SEED))
    def draw(each):
        drawn[each.key] = each

    draw()
    return list(drawn.values())


def feature_counts(asked):
    return collections.Counter(name for each in asked for name in features_of(each.study, each.settings))


def print_tally(asked, comparison, seconds):
    counts, features = comparison.counts, feature_counts(asked)
    print(f"\n{len(asked)} distinct studies in {seconds:.0f} s, with {features.total() / len(asked):.0f} features each")
    print(f"{counts['weight']} components, of which {counts['explained']} in full")
    print("β at 0, 5, 50, 95 and 100 %:", np.percentile(comparison.betas or [np.nan], [0, 5, 50, 95, 100]).round(2))
    print("Studies by feature:", ", ".join(f"{name} {features[name]}" for name in FEATURES))
    print(f"{'':22}{'compared':>10}{'largest difference':>20}{'most of a tolerance':>21}")
    for quantity, (difference, share) in comparison.largest.items():
        print(f"{quantity:22}{counts[quantity]:10}{difference:20.2g}{share:21.2g}")


@pytest.mark.slow
def test_generated_studies_mean_the_same_to_both_engines():
    if key := os.environ.get("PLAIN_KEY"):
        asked = [question(key)]
        pprint.pp(asked[0], width=120, compact=True)
    else:
        asked = distinct_questions(STUDIES)

    # Every study is asked, so that one fault does not hide the others.
    comparison, start = Comparison(), time.perf_counter()
    for each in asked:
        comparison.ask(each)
    print_tally(asked, comparison, time.perf_counter() - start)
    assert comparison.counts["impossible"] <= len(asked) / 200
    if comparison.disagreements:
        pytest.fail("\n".join(comparison.disagreements), pytrace=False)


def test_generated_studies_are_rich_and_hold_every_feature():
    asked = distinct_questions(200)
    counts = feature_counts(asked)
    assert len({repr(each.study) for each in asked}) == 200
    assert [name for name in FEATURES if not counts[name]] == []
    assert counts.total() / len(asked) > 15


# Synthetic: a member with five test results, a load that is often absent, and a past in service.
MEMBER = {
    "constants": {"v": 0.1},
    "variables": {
        "R": {"dist": "lognormal", "data": [1.02, 1.21, 1.09, 1.15, 0.98], "statistics": "predictive", "nominal": 30},
        "G": {"dist": "normal", "mean": 0.5, "cov": "v"},
        "Q": {"model": "belarus-wind", "nominal": 0.5, "occurs": 0.4, "truncate": [0, 1.2]},
        "P": {"dist": "gumbel", "mean": 0.4, "cov": 0.2, "period": 10},
    },
    "correlation": [{"between": ["G", "Q"], "rho": 0.3}],
    "factors": {"gamma": {"start": 1.5, "min": 1, "max": 4}},
    "design": {"z": "gamma * (G.nominal + Q.nominal) / R.nominal"},
    "limit_states": {"g": "z * R - G - Q"},
    "survived": {"service": "z * R - G - P"},
    "target": {"name": "jcss-normal-cost-minor", "period": 20},
    "calibration": {"method": "importance", "target_cov": TARGET_COV, "starts": 1},
}


def only_component(study, **given):
    (run,) = runs_of(study, given)
    (component,) = components_of(run)
    return component


@pytest.mark.parametrize("given", [{}, {"beta": 3.2, "v": 0.2}])
def test_the_calibrated_factor_truly_meets_the_target(given):
    (run,) = calibrate.load(MEMBER).run(set=given).to_dict()["runs"]
    component = only_component(MEMBER, **given, gamma=run["factors"]["gamma"])
    beta = reliability.beta_of(component, ["g"])

    products_error = TARGET_COV / beta.value  # in the tail, a relative error in p_f is about β times that in β
    # A sampled correction is kept while FORM's β moves by 0.05 (docs/methods.md); it changes by a tenth as much.
    kept_correction = 0.005
    tolerance = STANDARD_ERRORS * np.hypot(beta.error, products_error) + kept_correction
    assert beta.value == pytest.approx(component.target("g"), abs=tolerance)


def test_the_interval_of_a_drawn_constant_holds_the_factors_at_its_quantiles():
    draws, belief = 400, stats.uniform(0.05, 0.2)
    study = {  # synthetic; both variables are lognormal, so FORM is exact
        "constants": {"v": 0.15},
        "variables": {
            "R": {"dist": "lognormal", "nominal": 1, "fractile": 0.05, "cov": 0.1},
            "S": {"dist": "lognormal", "mean": 1, "cov": "v", "nominal": 1.2},
        },
        "factors": {"gamma": {"start": 1.5, "min": 0.5, "max": 4}},
        "design": {"z": "gamma * S.nominal / R.nominal"},
        "limit_states": {"g": "z * R - S"},
        "target": {"name": "en1990-rc2-1y", "period": 50},
        "uncertainty": {"v": {"dist": "uniform", "lower": 0.05, "upper": 0.25}, "draws": draws, "level": 0.8},
    }

    def plain_factor(v):
        def excess(gamma):
            component = only_component(study, v=v, gamma=gamma)
            return reliability.beta_of(component, ["g"]).value - component.target("g")

        return optimize.brentq(excess, 1, 2.1, xtol=1e-3)

    (run,) = calibrate.load(study).run().to_dict()["runs"]
    found = run["uncertainty"]["factors"]["gamma"]
    # The factor rises with v, so its quantiles are the factors at those of v. A quantile of so many draws lies
    # within a few binomial standard errors of its level.
    for level, factor in [(0.1, found["interval"][0]), (0.5, found["median"]), (0.9, found["interval"][1])]:
        margin = STANDARD_ERRORS * np.sqrt(level * (1 - level) / draws)
        assert plain_factor(belief.ppf(level - margin)) < factor < plain_factor(belief.ppf(level + margin))
