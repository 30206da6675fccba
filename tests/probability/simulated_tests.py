"""How often intervals cover, and what β the predictive form achieves.

For a larger trial: python tests/probability/simulated_tests.py TRIALS
"""

import sys

import numpy as np
import pandas as pd
from scipy import stats

import calibrate

SIGMA, BETA = 0.15, 3.0


def study(sample, **variable):
    """The factor is the reciprocal of R's value at β."""
    return {
        "variables": {"R": {"dist": "lognormal", "data": pd.DataFrame({"r": sample})} | variable},
        "factors": {"gamma": {"start": 1.6, "min": 0.2, "max": 1e4}},
        "limit_states": {"g": "log(gamma * R)"},
        "target": {"beta": BETA},
        "calibration": {"starts": 1, "check_accuracy": False},
    }


def samples(count, trials):
    """Of a standard lognormal. Their means and spreads are stratified, so that few trials give a steady average."""
    generator = np.random.default_rng(count)
    shares = stats.qmc.Sobol(2, seed=1).random(1 << (trials - 1).bit_length())[:trials]
    for mean, variance in zip(stats.norm.ppf(shares[:, 0]), stats.chi2.ppf(shares[:, 1], count - 1)):
        shape = stats.zscore(generator.standard_normal(count), ddof=1)
        yield np.exp(SIGMA * (mean / count**0.5 + shape * (variance / (count - 1)) ** 0.5))


def coverage(count, trials, draws=200):
    hits = 0
    for seed, sample in enumerate(samples(count, trials)):
        result = calibrate.load(study(sample) | {"uncertainty": {"draws": draws, "seed": seed}}).run(summary=True)
        low, high = result.to_dict()["runs"][0]["uncertainty"]["factors"]["gamma"]["interval"]
        hits += low <= np.exp(BETA * SIGMA) <= high
    return hits / trials


def achieved_beta(count, trials, statistics):
    factors = [
        calibrate.load(study(sample, statistics=statistics)).run(summary=True).factors["gamma"][0]
        for sample in samples(count, trials)
    ]
    return stats.norm.isf(stats.norm.sf(np.log(factors) / SIGMA).mean())


if __name__ == "__main__":
    trials = int(sys.argv[1])
    for count in (5, 10, 30):
        found = [achieved_beta(count, trials, statistics) for statistics in ("sample", "predictive")]
        print(count, f"tests: {coverage(count, trials):.1%} covered; β {found[0]:.2f}, or predictive {found[1]:.2f}")
