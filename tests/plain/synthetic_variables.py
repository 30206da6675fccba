"""The many ways of writing a variable whose mean is about 1. All numbers and data are synthetic.

The formulas use the study's constants `v`, a small CoV, and `k`, which is about 1.
"""

import math


class VariableWriter:
    def __init__(self, random):
        self.random = random

    def pick(self, *options):
        return self.random.choice(options)

    def chance(self, p):
        return self.random.random() < p

    def between(self, low, high):
        return round(self.random.uniform(low, high), 3)

    def results(self, count, mean, cov):
        return [round(mean * self.random.lognormvariate(0, cov), 4) for _ in range(count)]

    # Parents

    def by_moments(self, dist, cov, fractile, bias):
        """`cov` may be a formula. `fractile` and `bias` are those that would suit the variable's nominal value."""
        mean = self.pick(1, self.between(0.9, 1.1), "k")
        high = 1.4 if fractile > 0.8 else 1  # room for the spread, so that one mean alone has this fractile
        centres = [
            {"mean": mean},
            {"mean": mean, "fractile": fractile},
            {"mean": mean, "bias": bias},
            {"mean": mean, "nominal": round(1 / bias, 3)},
            {"nominal": f"k / {bias}", "bias": bias},
            {"nominal": round(high / bias, 3), "fractile": fractile},
        ]
        keys = {"dist": dist} | self.pick(*centres) | {self.pick("cov", "cov", "sd"): cov}
        if dist in ("lognormal", "weibull", "frechet", "gamma") and self.chance(0.3):
            keys["shift"] = self.between(0.1, 0.3)
        if dist == "gev":
            keys["shape"] = self.pick(-0.15, 0.05, 0.12)
        if dist == "beta":
            keys |= {"lower": self.between(0, 0.2), "upper": self.between(2.5, 3.5)}
        return keys

    def by_parameters(self, dist, cov, fractile, bias):
        parameters = {
            "normal": {"mu": "k", "sigma": cov},
            "lognormal": {"mu": -0.02, "sigma": cov},
            "gumbel": {"location": 0.9, "scale": 0.8 * cov},
            "gumbel_min": {"location": 1.05, "scale": 0.6 * cov},
            "gev": {"location": 0.9, "scale": 0.75 * cov, "shape": self.pick(-0.15, 0.1)},
            "weibull": {"scale": 0.85, "shape": 1 / cov, "location": 0.2},
            "frechet": {"scale": 0.9, "shape": 2 + 1.3 / cov},
            "gamma": {"scale": cov**2, "shape": 1 / cov**2},
            "exponential": {"location": 1 - cov, "scale": cov},
            "uniform": {"location": 1 - 1.7 * cov, "scale": 3.4 * cov},
            "student": {"location": 1, "scale": 0.8 * cov, "dof": self.pick(8, 15)},
            "log_student": {"location": 0, "scale": 0.8 * cov, "dof": self.pick(8, 15)},
        }[dist]
        keys = {"dist": dist, "parameters": parameters}
        if dist == "lognormal" and self.chance(0.3):
            keys["shift"] = 0.1
        return keys | self.pick({}, {"fractile": fractile}, {"nominal": round(1 / bias, 3)}, {"bias": bias})

    def by_tests(self, correlated):
        """Pearson's ρ does not exist for a log-Student variable, so one that is correlated is never that."""
        size, units = self.pick((1.1, {}), (1.1, {"nominal": 30}), (1.1, {"nominal": "k"}), (35, {"fractile": 0.05}))
        keys = {"data": self.results(self.pick(8, 12, 25), size, 0.1)} | units
        if self.chance(0.4):
            return keys | {"dist": self.pick("normal", "lognormal", "weibull", "gamma")}

        if self.chance(0.3):
            keys["known_cov"] = self.between(0.07, 0.14)
        dist = "normal" if correlated and "known_cov" not in keys else self.pick("normal", "lognormal")
        keys |= {"dist": dist, "statistics": "predictive"}
        if self.chance(0.5):
            mean, sd = (math.log(size) + 0.05, 0.11) if dist == "lognormal" else (1.05 * size, 0.1 * size)
            keys["prior"] = {"mean": round(mean, 3), "n": self.pick(1, 4), "sd": round(sd, 3), "dof": self.pick(8, 12)}
            if self.chance(0.3):
                del keys["data"]
        return keys

    def by_record(self):
        years = self.results(self.pick(20, 35), 0.9, 0.25) + [0] * self.pick(0, 0, 4, 15)
        self.random.shuffle(years)
        dist = self.pick("gumbel", "gumbel", "lognormal", "gamma", "weibull")
        form = self.pick({"dist": dist, "period": self.pick(1, 1, 5)}, {"model": "eurocode-snow", "period": 1})
        if self.chance(0.2):
            return {"model": "belarus-snow", "data": years}
        scaled = {"nominal": 1.5, "fractile": 0.98}
        return form | {"data": years} | self.pick({}, {"fractile": 0.98}, scaled, {"nominal": 1.5})

    def by_model(self, model, cov, fractile, bias):
        """A model with keys beside it, after the rows of the manual's table."""
        nominal = round(1 / bias, 3)
        centres = [
            {},
            {"mean": "k"},
            {"nominal": nominal},
            {"fractile": fractile},
            {"mean": 1.05, "bias": bias},
            {"mean": 1.05, "nominal": nominal},
            {"nominal": nominal, "bias": bias},
            {"nominal": nominal, "fractile": fractile},
        ]
        return {"model": model} | self.pick(*centres) | self.pick({}, {}, {"cov": cov}, {"sd": cov})

    # The variables of a study

    def resistance(self, correlated):
        nominal = {"fractile": self.pick(0.05, 0.1), "bias": self.between(1.05, 1.25)}
        model = self.pick("eurocode-steel-bending", "eurocode-concrete-compression", "eurocode-glulam", "belarus-steel")
        form = self.pick("moments", "moments", "parameters", "tests", "tests", "model", "model", "model and data")
        if form == "moments":
            dist = self.pick("lognormal", "lognormal", "normal", "weibull", "gamma", "gumbel_min", "beta", "uniform")
            keys = self.by_moments(dist, "v", **nominal)
        elif form == "parameters":
            dists = ["normal", "lognormal", "weibull", "gumbel_min", "student"] + ["log_student"] * (not correlated)
            keys = self.by_parameters(self.pick(*dists), self.between(0.08, 0.14), **nominal)
        elif form == "model":
            keys = self.by_model(model, "v", **nominal)
        elif form == "tests":
            return self.by_tests(correlated)
        else:
            return self.model_and_data(model, correlated)
        if self.chance(0.2):
            keys["truncate"] = [self.between(0.6, 0.8), self.pick(1.4, math.inf)]
        return keys

    def model_and_data(self, model, correlated):
        if self.chance(0.4):
            beside = self.pick({"data": self.results(12, 1.1, 0.1)}, {"parameters": {"mu": 0.05, "sigma": "v"}})
            return {"model": model} | beside | self.pick({}, {"nominal": 0.9})
        keys = {"model": "jcss-concrete-c25"} | self.pick({"nominal": 30}, {"fractile": 0.05})
        if self.chance(0.6):
            keys["data"] = self.results(self.pick(3, 6), 37, 0.1)
        if correlated or self.chance(0.3):
            keys["known_cov"] = 0.12
        return keys

    def permanent_load(self):
        """Never bounded above, so that failure is always possible."""
        if self.chance(0.3):
            model = self.pick("eurocode-permanent", "eurocode-timber-self-weight", "belarus-permanent")
            return self.by_model(model, "v", fractile=0.6, bias=1.05)
        dist = self.pick("normal", "normal", "lognormal", "gamma")
        return self.by_moments(dist, self.pick(0.1, "v", "0.05 + 0.1 * chi"), fractile=0.6, bias=1.05)

    def model_factor(self):
        if self.chance(0.3):
            return {"dist": "lognormal", "data": self.results(15, 1, 0.1)}
        return self.pick({"model": "jcss-frame-moment-model"}, {"dist": "lognormal", "mean": 1, "cov": "v"})

    def variable_load(self, periods):
        nominal = {"fractile": self.pick(0.9, 0.98), "bias": self.between(0.65, 0.9)}
        cov = self.between(0.18, 0.35)
        form = self.pick("moments", "moments", "parameters", "limits", *["model", "model", "record"] * periods)
        dists = ["gumbel", "gumbel", "gev", "frechet", "lognormal", "gamma", "weibull", "normal", "exponential"]
        if form == "moments":
            keys = self.by_moments(self.pick(*dists, "beta"), self.pick(cov, "2 * v"), **nominal)
        elif form == "parameters":
            keys = self.by_parameters(self.pick(*dists, "uniform"), cov, **nominal)
        elif form == "limits":
            uniform = {"dist": "uniform", "lower": 0.2, "upper": "1.8 * k"}
            keys = self.pick(uniform, {"dist": "exponential", "mean": 0.5}) | {"fractile": nominal["fractile"]}
        elif form == "model":
            model = self.pick("eurocode-wind", "eurocode-snow", "eurocode-imposed", "belarus-wind", "belarus-snow")
            keys = self.by_model(model, cov, **nominal)
            keys |= self.pick({}, {}, {}, {"maximum_of": 3}, {"period": 20}, {"renewal": 10})
        else:
            keys = self.by_record()

        if form not in ("model", "record"):
            keys |= self.repetition(periods)
        if form != "record" and self.chance(0.3):
            # None is 1 − p for a p of fractile(), which would lie anywhere in the gap above zero.
            keys["occurs"] = self.pick(0.03, 0.1, 0.4, 0.8, "0.3 * k")
        if self.chance(0.2):
            keys["truncate"] = [self.pick(-math.inf, 0, 0.6), self.between(2.2, 3.5)]
        return keys

    def repetition(self, periods):
        forms = [{}, {"maximum_of": self.pick(0.4, 5, "10 * k")}]
        if periods:
            period = {"period": self.pick(1, 5, 10, 50)}
            forms += [period, period, period | {"renewal": self.pick(2, 7, 25)}]
        return self.pick(*forms)

    def past_load(self):
        own = {"dist": "gumbel", "mean": self.between(0.9, 1.3), "cov": 0.25}
        like_the_future = {"dist": "gumbel", "mean": "Q.mean", "sd": "0.8 * Q.sd"}
        keys = self.pick(own, like_the_future) | self.pick({}, {"maximum_of": 4}, {"period": 10}, {"period": 30})
        return keys | self.pick({}, {}, {"occurs": 0.5})
