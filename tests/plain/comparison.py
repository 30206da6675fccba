"""One question put to the product and to the plain engine, and where their answers differ."""

import collections
import zlib

import numpy as np
from scipy import stats

import calibrate
from plain import reliability
from plain.component import components_of
from plain.families import LogStudent
from plain.layers import Run, runs_of
from plain.target import period_of

EXACT = 1e-9  # arithmetic alone: weights, values of axes, factors and targets
SOLVED = 1e-6  # relative: a root, or the peak of a likelihood, lies behind a nominal value or a design
INTEGRATED = 1e-4  # of the standard deviation: a moment by quadrature, which moves β by no more than about that
LATTICE = 1e-3  # relative: the manual's accuracy of fractile(), for a design that rests on it
TARGET_COV = 0.015  # of the product's p_f: about 0.005 in β, which is the plain engine's error too
STANDARD_ERRORS = 4.5  # chance alone exceeds this once in 150,000 comparisons, and a long run makes 5,000


class Comparison:
    """The tally over all the questions so far."""

    def __init__(self):
        self.disagreements = []
        self.counts = collections.Counter()
        self.largest = {}  # by quantity: the largest difference, and the largest share of a tolerance
        self.betas = []
        self.where = ""

    def same(self, quantity, product, plain):
        if product != plain:
            self.disagreements.append(f"{self.where}: {quantity} is {product}, and plainly {plain}")
        return product == plain

    def close(self, quantity, name, product, plain, tolerance):
        self.counts[quantity] += 1
        difference = np.inf if product is None else abs(product - plain)
        self.largest[quantity] = np.maximum(self.largest.get(quantity, 0), [difference, difference / tolerance])
        if not difference <= tolerance:
            self.disagreements.append(
                f"{self.where}: {quantity} of {name} is {product}, and plainly {plain:.9g} ± {tolerance:.2g}"
            )

    def ask(self, question):
        self.where = question.key
        runs = runs_of(question.study, question.settings)
        populations = [components_of(run) for run in runs]
        number = 1 + int(question.place * min(map(len, populations)))
        calibration = question.study.get("calibration", {}) | {"target_cov": TARGET_COV}
        method = ("importance", "line-sampling")[zlib.crc32(question.key.encode()) % 2]
        try:
            study = calibrate.load(question.study | {"calibration": calibration})
            assessed = study.assess(method=method, set=question.settings).to_dict()["runs"]
            explained = study.explain(component=number, set=question.settings).to_dict()["runs"]
        except calibrate.CalibrateError as refusal:
            if "cannot have a correlation of" in str(refusal):  # the generator does not know which are possible
                self.counts["impossible"] += 1
            elif "other reference periods" in str(refusal) and any(map(has_other_periods_today, runs)):
                self.counts["not comparable with today"] += 1
            else:
                self.disagreements.append(f"{self.where}: refused: {refusal}")
            return

        cases = [run.case for run in runs]
        if not all(self.same("cases", [run["case"] for run in answer], cases) for answer in (assessed, explained)):
            return
        for run, components, assessment, explanation in zip(runs, populations, assessed, explained):
            self.where = f"{question.key} {run.case}"
            self.run(components, assessment, explanation["explanation"], number, calibration.get("combine"))
            if run.today and run.case["scenario"] != question.study["baseline"]:
                self.today(components, components_of(Run(run.case, run.today)), assessment)

    def today(self, components, baseline, assessment):
        """The baseline's factors, and each design and the change in material where the components pair."""
        for component in baseline:
            for name in component.entries.section("factors"):
                start = assessment["start"]["factors"].get(component.member(name))
                self.close("factor today", name, start, component.value(name), EXACT)
        ours, partners = (
            {identity(each.group.name, each.group.pooled | each.values): each for each in population}
            for population in (components, baseline)
        )
        if not ours.keys() <= partners.keys():
            return
        for record in assessment["components"]:
            self.design(partners[identity(record.get("group"), record["values"])], record["design_start"])
        change = sum(each.weight * (each.value("z") / partners[key].value("z") - 1) for key, each in ours.items())
        tolerance = 2 * LATTICE * max(1, 1 + change)  # each of the two designs has a relative error
        self.close("change in material", "z", assessment["design_change"]["z"], change, tolerance)

    def run(self, components, assessment, explanation, number, combine):
        """Every component is compared as far as its design and target, and the one that is explained in full."""
        records = assessment["components"]
        # The manual does not place a pooled constant among the axes, so components are paired by what they are.
        by_identity = {identity(each.group.name, each.group.pooled | each.values): each for each in components}
        identities = [identity(record.get("group"), record["values"]) for record in records]
        if not self.same("components", sorted(identities), sorted(by_identity)):
            return
        if not assessment.get("pooled"):
            self.same("order", identities, list(by_identity))
        periods = assessment.get("periods") or [assessment.get("period")]
        # Where nothing varies with time, β holds for any period, and so for that of the other components.
        self.same("periods", set(periods) - {None}, {each.years_of_beta() for each in components} - {None})
        for key, record in zip(identities, records):
            self.sizing(by_identity[key], record, assessment["factors"])

        chosen = identities[number - 1]
        if self.same("the one explained", identity(explanation.get("group"), explanation["values"]), chosen):
            self.explanation(by_identity[chosen], explanation)
        self.reliability(by_identity[chosen], records[number - 1], combine)

    def sizing(self, component, record, factors):
        self.close("weight", component.values, record["weight"], component.weight, EXACT)
        for name in component.entries.section("factors"):
            self.close("factor", name, factors.get(component.member(name)), component.value(name), EXACT)
        self.design(component, record["design"])
        governing = record.get("governing")
        state = governing if governing in component.entries.limit_states else "g"  # a system has one target
        self.close("target", state, record["target"], component.target(state), EXACT)

    def design(self, component, design):
        on_lattice = "fractile(" in str([component.entries.section("define"), component.entries.section("design")])
        quantity, tolerance = ("design by fractile()", LATTICE) if on_lattice else ("design", SOLVED)
        for name, value in component.design().items():
            self.close(quantity, name, design[name], value, tolerance * value)

    def explanation(self, component, explanation):
        self.counts["explained"] += 1
        self.design(component, explanation["design"])
        target = explanation["target"]
        self.same("period", target.get("period"), component.years_of_beta())
        for state in component.entries.limit_states:
            beta = target["limit_states"][state] if target.get("beta") is None else target["beta"]
            self.close("target", state, beta, component.target(state), EXACT)

        for name, analysed in component.analysed.items():
            record, variable = explanation["variables"][name], component.variable(name)
            nominal = variable.statistics["nominal"]
            self.close("nominal", name, record["nominal"], nominal, SOLVED * abs(nominal))
            mean, sd = analysed.moments()
            if isinstance(variable.parent, LogStudent) and variable.keys.get("truncate", [0, np.inf])[1] == np.inf:
                if "truncate" in variable.keys:
                    continue  # it has no moments, and the manual names none to stand for them
                mean, sd = variable.statistics["mean"], variable.statistics["sd"]
            self.close("mean", name, record["mean"], mean, INTEGRATED * sd)
            self.close("sd", name, record["sd"], sd, INTEGRATED * sd)

    def reliability(self, component, record, combine):
        states = list(component.entries.limit_states)
        if combine == "series":
            self.beta("the system", record, reliability.beta_of(component, states))
            return
        for state in states:
            self.beta(state, record["limit_states"][state], reliability.beta_of(component, [state]))
        excess = {state: record["limit_states"][state]["beta"] - component.target(state) for state in states}
        governing = min(excess, key=excess.get)
        self.same("the governing β", record["beta"], record["limit_states"][governing]["beta"])

    def beta(self, name, record, plain):
        if plain.value == reliability.REACH:  # rare; the 0.1 is room for the errors of both
            self.same(f"whether β of {name} is very high", record["beta"] > reliability.REACH - 0.1, True)
            return
        rarer = stats.norm.sf(abs(record["beta"]))  # the product's CoV is that of the rarer outcome
        error = (record.get("pf_cov") or 0) * rarer / stats.norm.pdf(record["beta"])
        self.betas.append(plain.value)
        self.close("β", name, record["beta"], plain.value, STANDARD_ERRORS * np.hypot(error, plain.error))


def has_other_periods_today(run):
    periods = [{period_of(group.targets.values()) for group in groups} for groups in (run.groups, run.today or ())]
    return run.today is not None and periods[0] != periods[1]


def identity(group, values):
    """Nine decimals leave out the rounding of evenly spaced axes."""
    rounded = {name: value if isinstance(value, str) else round(float(value), 9) for name, value in values.items()}
    return group or "", str(sorted(rounded.items()))
