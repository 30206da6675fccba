"""The explanation of one component, and the run of `calibrate explain`."""

from typing import Any

from ...errors import InputError
from ...expressions.graph import leaf
from ...population.model.variables import is_hidden
from ...population.solving.criterion import Criterion
from ...results.records import Explanation, Figure, Run
from ...study.compile.cases import Case
from ...study.compile.members import GROUP, member
from ..common.provenance import readable, sources_of
from ..common.structures import Structures
from ..common.targets import criterion_today
from ..common.today import Today
from ..heading import heading
from .origins import origins
from .target import explain_target
from .variables import explain_variable
from .worked import WorkedComponent, single

_VARYING = ("x:", "beta:", "time", "lowest")  # how the leaves begin that have no single value in a component


def explain(case: Case, number: int) -> Run:
    """Return the run that explains the component `number`. Nothing is solved, unless the target is today's β."""
    structures = Structures.of(case)
    count = structures.population.size
    if not 1 <= number <= count:
        raise InputError(f"--component: there is no component {number}; give a number from 1 to {count:,}")
    head = heading(structures)
    criterion = criterion_today(Today(structures))
    return head.having(explanation=explain_component(structures, criterion, number))


def explain_component(structures: Structures, criterion: Criterion, number: int) -> Explanation:
    """Return the inputs, variables, target and design of one component.

    `number` counts from 1 through all the groups.
    """
    index, row = structures.population.locate(number)
    component = WorkedComponent(structures, index, row)
    batch, group, definition = component.batch, component.group, component.group.definition

    shown = batch.parts[0].group.space.shown
    values = {shown.get(name, name): column.tolist()[0] for name, column in batch.columns.items()}
    constants = dict(zip(group.constants, component.values(leaf(f"constant:{name}") for name in group.constants)))
    factors = _own_factors(component)
    targets = {} if criterion.targets is None else dict(zip(definition.limit_states, criterion.targets[index][:, row]))

    return Explanation(
        component=number,
        description=batch.describe(0),
        group=group.name,
        values=values,
        constants=constants,
        factors=factors,
        variables={name: explain_variable(component, name) for name in definition.variables if not is_hidden(name)},
        target=explain_target(component, targets),
        define=_definitions(component),
        design={name: single(value) for name, value in component.sized.design.items()},
        formulas={f"define.{key}": _text(source) for key, source in definition.functions.items()}
        | {
            f"{section}.{name}": _text(source)
            for section in ("define", "design", "limit_states", "survived")
            for name, source in getattr(definition, section).items()
        },
        origins=origins(component, constants, factors),
        **({"sources": sources_of(component.case, group)} if group.sources else {}),
    )


def _own_factors(component: WorkedComponent) -> dict[str, float]:
    """Return the factors that apply to the component.

    Of a factor with `per`, that is only the component's own member.
    """
    labels = {GROUP: component.group.name} | {name: column[0] for name, column in component.batch.columns.items()}
    header = component.group.space.header
    names = [
        name if entry.per is None else member(name, labels[header(str(entry.per))])
        for name, entry in component.case.plan.spec.factors.items()
        if entry.per is None or header(str(entry.per)) in labels
    ]
    return {name: component.case.factors[name] for name in names}


def _definitions(component: WorkedComponent) -> dict[str, Figure]:
    """Return the values of the entries of [define] that depend neither on a random variable, on β nor on time."""
    namespace = component.group.namespace
    nodes = {name: namespace.lookup(name) for name in component.group.definition.define}
    plain = {
        name: node
        for name, node in nodes.items()
        if not any(name_of_leaf.startswith(_VARYING) for name_of_leaf in node.leaves)
    }
    return dict(zip(plain, component.values(plain.values())))


def _text(source: Any) -> str:
    """Return a formula, a number or a `satisfies` rule as the text that the explanation shows."""
    if isinstance(source, dict):
        low, high = map(_text, source["between"])
        return f"the smallest value from {low} to {high} with " + " and ".join(map(_text, source["satisfies"]))
    return f"{source:g}" if isinstance(source, float) else str(readable(source))
