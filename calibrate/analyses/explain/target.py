"""A component's target in words."""

from collections.abc import Iterator, Mapping

from ...expressions.graph import Node
from ...results.records import ExplainedTarget
from ...study.file.library import target_tables
from ...study.resolve.settings import Slot
from ...study.resolve.targets import CURRENT, Period, named_period
from .worked import WorkedComponent, as_written, figure, years


def explain_target(component: WorkedComponent, betas: Mapping[str, float]) -> ExplainedTarget:
    """Return the component's target, with the steps that lead to it in words.

    `betas` has each limit state's target as it is used, and is empty if there is none.
    """
    periods = component.values(component.group.formulas.periods[:1])
    steps = [_period(component, periods)]

    stories = {state: " ".join(_beta(component, state, beta)) for state, beta in betas.items()}
    if len(set(stories.values())) > 1:
        steps += [f"Limit state '{state}': {story}" for state, story in stories.items()]
    else:
        steps.append(next(iter(stories.values()), "There is no target."))

    distinct = set(betas.values())
    explanation = ExplainedTarget(
        beta=min(distinct) if len(distinct) == 1 else None, period=next(iter(periods), None), steps=steps
    )
    return explanation.having(limit_states=dict(betas)) if len(betas) > 1 else explanation


def _period(component: WorkedComponent, periods: list[float]) -> str:
    """Return the sentence that states the reference period, and where it comes from."""
    if component.group.targets.period is not None:
        return f"The reference period is {years(periods[0])} ({component.group.targets.period_origin})."
    if periods:
        return f"The target states no period, so β is for the {years(periods[0])} that the variables are stated for."
    return "No reference period is stated."


def _beta(component: WorkedComponent, state: str, final: float) -> Iterator[str]:
    """Yield the sentences that lead from the stated target of the limit state `state` to the `final` β that is used."""
    group = component.group
    target, stated = group.targets.by_state[state], group.aims[state].beta

    alpha = component.value(group.aims[state].alpha)

    def length(period: Period | None) -> float | None:
        return None if period is None else component.value(group.namespace.formula(period.key, period.years))

    def over(period: float | None) -> str:
        return "" if period is None else f" over {years(period)}"

    setting = component.case.winners.get(Slot("target", state)) if target.inherited else None
    period = length(target.stated_for if setting is None else target.set_for)
    if setting is not None:
        yield f"The target is set to β = {setting.value:g}{over(period)} ({setting.origin})."
    elif target.kind == CURRENT:
        where = f" in the baseline {name}" if (name := component.case.plan.spec.baseline) else ""
        yield f"The target is today's weighted mean β{where}, which is {figure(final)} ({target.origin})."
    elif target.kind == "name":
        table_period, table_beta = length(named_period(target)) or period, target_tables()[target.value]["beta"]
        yield f"The target {target.value} is β = {table_beta:g}{over(table_period)} ({target.origin})."
        if table_period != period and isinstance(stated, Node):
            yield _converted(table_period, period, component.value(stated))
    elif isinstance(stated, Node):
        written = as_written(target.value, component.value(group.namespace.formula(target.key, target.value)))
        target_text = (
            f"p_f = {written}, or β = {figure(component.value(stated))}," if target.kind == "pf" else f"β = {written}"
        )
        yield f"The target is given as {target_text}{over(period)}".rstrip(",") + f" ({target.origin})."

    if component.case.shift:
        yield f"The flag --set target.shift adds {component.case.shift:g} to it."
    if period not in (None, length(target.period)):
        yield _converted(period, length(target.period), final / alpha)
    if target.alpha is not None:
        yield f"With alpha = {as_written(target.alpha.value, alpha)}, the target of this side is β = {figure(final)}."


def _converted(start: float | None, end: float | None, beta: float) -> str:
    """Return the sentence that converts a target from a period of `start` years to one of `end` years."""
    assert start and end  # the study is refused where there is no period to convert from
    return f"Over {years(end)} that is β = {figure(beta)}, with Φ(β) raised to the power {end / start:.4g}."
