"""A variable's steps in words. They follow its resolved record, and the figures are the engine's own."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator

import numpy as np
from scipy import special

from ...data.fitted import ByLabel, Maxima, Predictive
from ...expressions.graph import leaf
from ...population.model.distributions import TRUNCATION, marginal_from, threshold
from ...population.model.variables import Basis, Horizon, Step
from ...probability import parametric
from ...results.records import ExplainedVariable
from .pulses import in_time
from .worked import WorkedComponent, as_written, figure, single, years

#: The inputs of the distribution that each step adds.
_ADDED = {
    Step.OCCURRENCE: ("occurs",),
    Step.MAXIMUM_OF: ("maximum_of",),
    Step.PERIOD: ("maximum_of",),
    Step.TRUNCATION: TRUNCATION,
}


def explain_variable(component: WorkedComponent, name: str) -> ExplainedVariable:
    """Return a variable's final mean, standard deviation and nominal value, with the steps to them in words."""
    story = _Story(component, name)
    mean, sd = story.moments(story.variable.steps)
    return ExplainedVariable(
        dist=story.variable.dist, mean=mean, sd=sd, nominal=story.nominal, steps=list(story.steps())
    )


class _Story:
    """Tells how one variable of one component is built. Each private method gives the sentences for one step."""

    def __init__(self, component: WorkedComponent, name: str) -> None:
        self.component, self.name, self.variable = component, name, component.group.definition.variables[name]
        self.parameters = {
            key: np.float64(single(parameter)) for key, parameter in component.sized.parameters_of(name).items()
        }
        self.nominal = single(component.sized.values[component.sized.model.nominals[name]])
        self.fitted = component.group.fit_of(name)
        if isinstance(by_label := self.fitted, ByLabel):
            self.fitted = by_label.fits[tuple(component.batch.columns[name].tolist()[0] for name in by_label.columns)]
        self._moments: dict[frozenset[str], tuple[float, float]] = {}

    def input(self, key: str) -> str:
        """Return one of the variable's inputs as text: its number, followed by its formula if it has one."""
        source = self.variable.inputs[key]
        if isinstance(source, float):
            return as_written(source, source)
        return as_written(
            source, self.component.value(self.component.group.namespace.distribution(self.name).input(key))
        )

    def moments(self, steps: Collection[Step]) -> tuple[float, float]:
        """Return the mean and the standard deviation after these steps. They are infinite where they do not exist."""
        later_keys = {key for step, keys in _ADDED.items() for key in keys} - {
            k for step in steps for k in _ADDED[step]
        }
        parameters = {key: value for key, value in self.parameters.items() if key not in later_keys}
        if (key := frozenset(parameters)) not in self._moments:
            self._moments[key] = _moments(self.variable.dist, parameters)
        return self._moments[key]

    def after(self, step: Step) -> str:
        """Return the words that give the mean and the standard deviation after all the steps up to this one."""
        steps = self.variable.steps
        return self.summary(steps[: steps.index(step) + 1])

    def summary(self, steps: Collection[Step]) -> str:
        """Return the words that give the mean and the standard deviation after these steps."""
        mean, sd = self.moments(steps)
        if not math.isfinite(sd):
            return f"its mean is {figure(mean)}, and it has no sd" if math.isfinite(mean) else "it has no mean or sd"
        zeros = ", the zeros included" if Step.OCCURRENCE in steps else ""
        return f"its mean is {figure(mean)} and its sd {figure(sd)}{zeros}"

    def steps(self) -> Iterator[str]:
        """Yield all the sentences, from the variable's source to its behaviour in time."""
        yield from self._sources()
        yield from self._data()
        yield from self._parent()
        yield self._nominal()
        describers = {
            Step.OCCURRENCE: self._occurrence,
            Step.MAXIMUM_OF: self._maximum_of,
            Step.PERIOD: self._period,
            Step.TRUNCATION: self._truncation,
        }
        yield from (describers[step]() for step in self.variable.steps)
        yield from self._correlations()
        yield from in_time(self.component, self.name)

    def _sources(self) -> Iterator[str]:
        """Yield the sentences that say where the variable is written, and what it takes from a named model."""
        group = self.component.group
        if (origin := group.origin("variables", self.name)) != group.layers[0].origin:
            yield f"{self.name} is written in the {origin}."
        if (model := self.variable.stated.get("model")) is not None:
            origins = self.variable.origins
            model_keys = [key for key in self.variable.stated if origins[key] == f"model {model}"]
            yield f"{self.name} takes {', '.join(model_keys) or 'nothing'} from the model {model}."

    def _data(self) -> Iterator[str]:
        """Yield the sentences about the data that the variable is fitted to, if there are any."""
        if (fitted := self.fitted) is None:
            return
        component, name, stated = self.component, self.name, self.variable.stated
        statistics = " and ".join(f"{name}.{part} = {figure(value)}" for part, value in fitted.statistics.items())

        yield from fitted.steps
        if isinstance(fitted, Maxima):
            zeros = f", of which {fitted.count - fitted.sample.size} are zero" * ("occurs" in fitted.statistics)
            yield f"{fitted.name} is a record of {fitted.count} maxima{zeros}. Maximum likelihood gives {statistics}."
        else:
            sources = [f"the {fitted.count} results in {fitted.name}"] * ("data" in stated)
            sources += [f"the known CoV of {stated['known_cov']:g}"] if "known_cov" in stated else []
            sources += ["the prior"] * ("prior" in stated)
            tail = f", fitted in the lowest {fitted.tail:.0%}" if fitted.tail else ""
            units = "ratios to the nominal value" if self.variable.mean_from is Basis.BIAS else "in its own units"
            yield f"From {' and '.join(sources)}{tail}: {statistics}, taken as {units}."
        for part in self.variable.fitted:
            if (used_value := component.value(leaf(f"constant:{name}.{part}"))) != fitted.statistics[part]:
                yield f"In this run {name}.{part} is {figure(used_value)} instead."

    def _parent(self) -> Iterator[str]:
        """Yield the sentences about the distribution as it is given, before occurrence, maxima and truncation."""
        variable, name = self.variable, self.name
        mean, sd = (figure(self.parameters[key]) for key in ("mean", "sd"))
        if variable.curves is not None:
            curve, stated = variable.curves.each[int(self.parameters["curve"])], variable.stated
            label_text = f", for this component's {stated['by']}" if "by" in stated else ""
            end_points = [f"{curve.levels[i]:g} (at the rate {curve.rates[i]:.3g})" for i in (0, -1)]
            yield (
                f"{name} is the annual maximum of the hazard curve in {stated['hazard']}{label_text}: F = exp(−rate), "
                f"and {self.summary(())}. Its {len(curve.levels)} points run from {end_points[0]} to {end_points[1]}, "
                "and are joined by straight lines in log-log. Beyond the ends, the first and the last segment are "
                "extrapolated."
            )
            return
        match variable.mean_from:
            case Basis.PARAMETERS:
                description = f"{self._own_parameters()}{self._scaling()}, so its mean is {mean} and its sd {sd}"
            case Basis.LIMITS:
                description = (
                    f"limits {self.input('lower')} and {self.input('upper')}, so its mean is {mean} and its sd {sd}"
                )
            case Basis.BIAS:
                description = (
                    f"mean {mean} (bias {self.input('bias')} × nominal {figure(self.nominal)}){self._spread(sd)}"
                )
            case Basis.FRACTILE:
                description = f"mean {mean} (which puts the nominal value at its fractile){self._spread(sd)}"
            case _:
                description = f"mean {self.input('mean')}{self._spread(sd)}"

        further_keys = (
            ("shift", "shape") if variable.mean_from is Basis.LIMITS else ("shift", "shape", "lower", "upper")
        )
        description += "".join(f", {key} {self.input(key)}" for key in further_keys if key in variable.inputs)
        maximum = f"a {self.parameters['period']:.4g}-year maximum, " if variable.has_period else ""
        yield f"{name} is given as {maximum}{variable.dist}, with {description}."
        if isinstance(fitted := self.fitted, Predictive):
            freedom = "is known" if math.isinf(fitted.known.dof) else f"has {fitted.known.dof:g} degrees of freedom"
            widened_text = "" if variable.dist == "log_student" else f": {self.summary(())}"
            yield (
                "It is widened to the predictive distribution of one further result. Its mean rests on the equivalent "
                f"of {fitted.known.n:g} result(s), and its spread {freedom}{widened_text}."
            )
        if variable.dist == "log_student":
            yield (
                f"A log-Student variable has no moments, so these values stand in for them as {name}.mean and "
                f"{name}.sd."
            )

    def _scaling(self) -> str:
        if self.variable.scaled_at is None:
            return ""
        multiplier = self.component.value(self.component.group.namespace.distribution(self.name).record_scale())
        return f", and is multiplied by {figure(multiplier)} to put the nominal value at its fractile"

    def _spread(self, sd: str) -> str:
        if self.variable.sd_from is Basis.COV:
            return f" and sd {sd} (cov {self.input('cov')})"
        return f" and sd {self.input('sd') if self.variable.sd_from is Basis.STATED else sd}"

    def _own_parameters(self) -> str:
        names = zip(parametric.NAMES[self.variable.dist], ("location", "scale", "shape"))
        keys = {name: f"parameters[{part}]" for name, part in names}
        return ", ".join(f"{name} {self.input(key)}" for name, key in keys.items() if key in self.variable.inputs)

    def _nominal(self) -> str:
        """Return the sentence that gives the nominal value, and how it was found."""
        variable, value = self.variable, figure(self.nominal)
        match variable.nominal_from:
            case Basis.STATED if "nominal" not in variable.stated:
                return "Its nominal value is 1, since none is given."
            case Basis.STATED:
                is_fractile = variable.mean_from is Basis.FRACTILE or variable.scaled_at
                fractile = f", its {self._percent()} fractile" if is_fractile else ""
                return f"Its nominal value is {self.input('nominal')}{fractile}."
            case Basis.BIAS:
                return f"Its nominal value is {value}: the mean divided by the bias of {self.input('bias')}."
            case Basis.FRACTILE:
                return f"Its nominal value is {value}: its {self._percent()} fractile{self._when_it_acts()}."
            case Basis.FRACTILE_OF_ALL_YEARS:
                return f"Its nominal value is {value}: its {self._percent()} fractile, the years of zero included."
        central = "median" if variable.nominal_from is Basis.MEDIAN else "mean"
        return f"Its nominal value is {value}: its {central}{self._when_it_acts()}."

    def _percent(self) -> str:
        return f"{100 * self.parameters['fractile']:.6g} %"

    def _when_it_acts(self) -> str:
        return " when it acts" if self.variable.is_occasional else ""

    def _occurrence(self) -> str:
        chance = self.input("occurs")
        if self.variable.has_period:
            renewal = 0 if self.variable.horizon is Horizon.PULSE else self.parameters.get("renewal", 0)
            chance += f" within {years(max(self.parameters['period'], renewal))}"
        return f"It acts with the probability {chance}, and is otherwise zero: {self.after(Step.OCCURRENCE)}."

    def _at_least_once(self) -> str:
        if not self.variable.is_occasional:
            return ""
        return f"it acts at least once with the probability {figure(_chance_of_acting(self.parameters))}, and "

    def _maximum_of(self) -> str:
        return f"As the largest of {self.input('maximum_of')}, {self._at_least_once()}{self.after(Step.MAXIMUM_OF)}."

    def _period(self) -> str:
        """Return the sentence that converts a maximum from its own period to the period for which it is used."""
        stated_period = years(self.parameters["period"])
        if self.variable.horizon is Horizon.PAST:
            return f"It is used only in [survived], so it stays the maximum over {stated_period}."
        if self.variable.horizon is Horizon.PULSE:
            length = years(self.parameters.get("renewal", self.parameters["period"]))
            return f"One pulse lasts {length}: {self._at_least_once()}{self.after(Step.PERIOD)}."
        if self.variable.horizon is Horizon.OWN:
            return f"The target has no period, so it stays the maximum over {stated_period}."

        target = years(self.component.value(self.component.group.namespace.period()))
        renewal_text = (
            f"It lasts {years(self.parameters['renewal'])} at a time. " if "renewal" in self.parameters else ""
        )
        if (repeats := self.parameters.get("maximum_of", 1)) == 1:
            return f"{renewal_text}Over the target's {target} it stays as it is."
        return (
            f"{renewal_text}Over the target's {target} {self._at_least_once()}{self.after(Step.PERIOD)}: "
            f"the distribution function is raised to the power {repeats:.4g}."
        )

    def _truncation(self) -> str:
        low, high = map(self.input, TRUNCATION)
        return f"Truncated to the range from {low} to {high}{self._when_it_acts()}, {self.after(Step.TRUNCATION)}."

    def _correlations(self) -> Iterator[str]:
        sized = self.component.sized
        for pair, node in sized.model.correlations.items():
            names = [sized.model.formulas.names[i] for i in pair]
            if self.name in names:
                other = names[1 - names.index(self.name)]
                yield f"Its correlation with {other} is {figure(single(sized.values[node]))}{self._when_it_acts()}."


def _chance_of_acting(parameters: dict[str, np.float64]) -> float:
    """Return the probability that a load with `occurs` acts at least once."""
    with np.errstate(all="ignore"):
        return float(special.ndtr(-threshold(parameters["occurs"], parameters.get("maximum_of", 1.0))))


def _moments(dist: str, parameters: dict[str, np.float64]) -> tuple[float, float]:
    """Return the mean and the standard deviation of a distribution, including the zeros of a load with `occurs`."""
    mean, sd = float(parameters["mean"]), float(parameters["sd"])
    is_changed = parameters.get("maximum_of", 1) != 1 or TRUNCATION[0] in parameters
    # A predictive variable is wider than its sample, but a log-Student one has only the sample's moments to show.
    if is_changed or ("scale" in parameters and dist != "log_student"):
        marginal = marginal_from(dist, parameters)
        with np.errstate(all="ignore"):
            mean, sd = map(single, marginal.moments())
        # Quadrature gives a number even where a heavy tail leaves none.
        if not np.isfinite(parameters.get(TRUNCATION[1], np.inf)):
            mean = math.inf if dist == "log_student" or np.isinf(marginal.mean) else mean
            sd = math.inf if dist == "log_student" or np.isinf(marginal.sd) else sd
    if "occurs" not in parameters:
        return mean, sd
    chance = _chance_of_acting(parameters)
    return chance * mean, math.sqrt(chance * sd**2 + chance * (1 - chance) * mean**2)
