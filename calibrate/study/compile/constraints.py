"""calibration.constraints: comparisons of factors, of means over the population, or for each component."""

import itertools
import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

from ...errors import _suggest
from ...expressions.build import build, margins
from ...expressions.defined import Expansion, function_name
from ...expressions.graph import DIVIDE, MULTIPLY, SUBTRACT, ExpressionError, Node, leaf
from ...expressions.labels import left_over
from ...expressions.operations import Phi, log
from ...expressions.parser import NAME, Formula, parse
from ...population.model.definition import Definition
from ...population.model.membership import own_leaf
from ...population.model.namespace import BROKEN
from ...population.model.own_functions import read_functions
from ...population.model.policy import BETA, MEAN, TODAY, today
from ..resolve.reading import Reading
from .group_plan import GroupPlan
from .members import member

_MEMBER = re.compile(rf"({NAME.pattern})\s*\[\s*(['\"]?)(.*?)\2\s*\]")


class Constraint(NamedTuple):
    label: str
    #: Not negative where it holds. One that holds for each component has the key of every group's own margin.
    margin: Node | str
    equality: bool
    #: The margin is the logarithm of the two sides' ratio.
    is_ratio: bool = False

    @property
    def leaves(self) -> frozenset[str]:
        return self.margin.leaves if isinstance(self.margin, Node) else frozenset()


class _OfThePopulation(Exception):
    """It has a name that only the groups know, or a mean."""


def read_constraint(key: str, text: str, reading: Reading, groups: Sequence[GroupPlan]) -> list[Constraint]:
    """`gamma_Q[wind]` is one member of a `per` factor. A constraint on `gamma_Q` alone holds for each of them."""
    named: dict[str, Node] = {}

    def stand_in(found: re.Match[str]) -> str:
        if found[1] not in reading.members:
            return found[0]
        if found[3] not in (values := reading.members[found[1]].starts):
            raise ExpressionError(f"{found[1]} has no member '{found[3]}'. {_suggest(found[3], values)}")
        named[name := f"__member_{len(named)}"] = leaf(f"factor:{member(found[1], found[3])}")
        return name

    formula = parse(_MEMBER.sub(stand_in, text))
    try:
        return _of_factors(text, formula, named, reading, groups)
    except _OfThePopulation:
        return _of_the_population(key, text, formula, named, reading, groups)


def _of_factors(
    text: str, formula: Formula, named: Mapping[str, Node], reading: Reading, groups: Sequence[GroupPlan]
) -> list[Constraint]:
    found = []
    whole = [reading.members[name] for name in formula.names if name in reading.members]
    named = dict(named) | {own.name: leaf(own_leaf(own.name)) for own in whole if own.is_large}
    whole = [own for own in whole if not own.is_large]
    labels = {
        own.entry.per: [v for v in own.starts if all(v in o.starts for o in whole if o.entry.per == own.entry.per)]
        for own in whole
    }
    for values in itertools.product(*labels.values()):
        chosen = dict(zip(labels, values))
        members = {own.name: leaf(f"factor:{member(own.name, chosen[own.entry.per])}") for own in whole}
        node = _built(formula, named | members, reading, groups)
        found += [Constraint(text + f" for {', '.join(values)}" * bool(values), *part) for part in margins(node)]
    return found


def _of_the_population(
    key: str, text: str, formula: Formula, named: Mapping[str, Node], reading: Reading, groups: Sequence[GroupPlan]
) -> list[Constraint]:
    """Each group gives the names their meaning, and a factor with `per` is each component's own member."""
    nodes = {own: own.namespace.constraint(key, formula, named) for own in dict.fromkeys(g.formulas for g in groups)}
    if any(BROKEN.name in node.leaves for node in nodes.values()):
        raise ExpressionError("")
    parts, found = {formulas: margins(node) for formulas, node in nodes.items()}, []
    if len({tuple(is_equality for _, is_equality in own) for own in parts.values()}) > 1:
        raise ExpressionError("it is another kind of comparison in some groups; write the signs in the constraint")

    for i, (_, is_equality) in enumerate(parts[groups[0].formulas]):
        by_group = {formulas: own[i][0] for formulas, own in parts.items()}
        if is_ratio := all(_compares_risks(node, formulas.namespace.means) for formulas, node in by_group.items()):
            by_group = {formulas: log(node.args[0] / node.args[1]) for formulas, node in by_group.items()}
        if _is_shared(set(by_group.values()), reading, groups):
            found.append(Constraint(text, by_group[groups[0].formulas], is_equality, is_ratio))
            continue
        if is_equality:
            raise ExpressionError("this would have to hold for every component; write <= or >=, or compare a mean(…)")
        found.append(Constraint(text, f"{key}:{i}", is_equality, is_ratio))
        for formulas, node in by_group.items():
            formulas.policy[f"{key}:{i}"] = node
    for formulas in parts:
        formulas.models.clear()
    return found


def _compares_risks(margin: Node, means: Mapping[str, Node]) -> bool:
    """A p_f changes by decades, and only its logarithm is nearly straight in the factors."""

    def is_risk(node: Node) -> bool:
        if node.name in means:
            return is_risk(means[str(node.name)])
        if node.op in (MULTIPLY, DIVIDE):
            return any(map(is_risk, node.args)) and all(own.value is None or own.value > 0 for own in node.args)
        return node.op is Phi and any(name.startswith(BETA) for name in node.leaves)

    is_positive = all(own.value is None or own.value > 0 for own in margin.args)
    return margin.op is SUBTRACT and is_positive and any(map(is_risk, margin.args))


def _is_shared(nodes: set[Node], reading: Reading, groups: Sequence[GroupPlan]) -> bool:
    """Whether these, one from each group, have one value for the whole population."""
    constants = reading.validated.spec.constants
    shared = {f"constant:{key}" for key in constants if not any(group.shadows(key) for group in groups)}
    names = [name.removeprefix(TODAY) for node in nodes for name in node.leaves]
    return len(nodes) == 1 and all(name.startswith(("factor:", MEAN)) or name in shared for name in names)


def _mean(expression: Node) -> Node:
    raise _OfThePopulation


def _built(formula: Formula, members: Mapping[str, Node], reading: Reading, groups: Sequence[GroupPlan]) -> Node:
    """It may call the functions of the top level."""
    resolve = partial(_lookup, members=members, reading=reading, groups=groups)
    written = {key: own for key, own in reading.validated.spec.define.items() if function_name(key) is not None}
    defined, broken = read_functions(Definition({}, functions=written), lambda *_: None)  # the groups complain
    if broken:
        raise ExpressionError("")
    node = build(
        formula, resolve, Expansion(defined, resolve, {"mean": _mean, "today": today, **reading.functions}).functions
    )
    if left_over(node)[1]:
        raise ExpressionError("a constraint has no labels to compare; name a member, as in gamma_Q[wind]")
    return node


def _lookup(name: str, members: Mapping[str, Node], reading: Reading, groups: Sequence[GroupPlan]) -> Node:
    spec = reading.validated.spec
    if name in members:
        return members[name]
    if name in spec.factors or name in spec.constants:
        return leaf(f"{'factor' if name in spec.factors else 'constant'}:{name}")
    if name in reading.validated.dropped:
        raise ExpressionError("")
    if name == "pi" or name in spec.define:
        nodes = {group.namespace.lookup(name) for group in groups}
        if _is_shared(nodes, reading, groups):
            return nodes.pop()
    raise _OfThePopulation
