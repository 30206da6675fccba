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
from ...population.model.defined_functions import read_functions
from ...population.model.definition import Definition
from ...population.model.membership import member_leaf
from ...population.model.namespace import BROKEN
from ...population.model.policy import BETA, MEAN, TODAY, today
from ..resolve.reading import Reading
from .group_plan import GroupPlan
from .members import member

_MEMBER = re.compile(rf"({NAME.pattern})\s*\[\s*(['\"]?)(.*?)\2\s*\]")


class Constraint(NamedTuple):
    """One comparison of a constraint, as a margin that must be at least zero, or zero for an equality."""

    label: str
    #: For a constraint on each component, this is the key of the margin in every group's `formulas.policy`.
    margin: Node | str
    equality: bool
    #: Whether the margin is the logarithm of the two sides' ratio.
    is_ratio: bool = False

    @property
    def leaves(self) -> frozenset[str]:
        return self.margin.leaves if isinstance(self.margin, Node) else frozenset()


class _NeedsPopulation(Exception):
    """Raised when a constraint uses a mean, or a name that only the groups know."""


def read_constraint(key: str, text: str, reading: Reading, groups: Sequence[GroupPlan]) -> list[Constraint]:
    """Return the comparisons that one constraint's text stands for. `key` is its place in the study.

    `gamma_Q[wind]` is one member of a `per` factor. A constraint on `gamma_Q` alone holds for each of its members.
    """
    member_leaves: dict[str, Node] = {}

    def stand_in(match: re.Match[str]) -> str:
        """Replace `gamma_Q[wind]` by a plain name that the parser accepts, and record its leaf."""
        if match[1] not in reading.members:
            return match[0]
        if match[3] not in (values := reading.members[match[1]].starts):
            raise ExpressionError(f"{match[1]} has no member '{match[3]}'. {_suggest(match[3], values)}")
        member_leaves[name := f"__member_{len(member_leaves)}"] = leaf(f"factor:{member(match[1], match[3])}")
        return name

    formula = parse(_MEMBER.sub(stand_in, text))
    try:
        return _constraints_on_factors(text, formula, member_leaves, reading, groups)
    except _NeedsPopulation:
        return _constraints_on_population(key, text, formula, member_leaves, reading, groups)


def _constraints_on_factors(
    text: str, formula: Formula, member_leaves: Mapping[str, Node], reading: Reading, groups: Sequence[GroupPlan]
) -> list[Constraint]:
    """Return the comparisons of a constraint that uses only factors and shared constants.

    It is repeated for each member of a factor with `per`. Raise `_NeedsPopulation` if it uses anything else.
    """
    constraints = []
    per_factors = [reading.members[name] for name in formula.names if name in reading.members]
    member_leaves = dict(member_leaves) | {
        factor.name: leaf(member_leaf(factor.name)) for factor in per_factors if factor.is_large
    }
    per_factors = [factor for factor in per_factors if not factor.is_large]
    labels = {
        factor.entry.per: [
            value
            for value in factor.starts
            if all(value in other.starts for other in per_factors if other.entry.per == factor.entry.per)
        ]
        for factor in per_factors
    }
    for values in itertools.product(*labels.values()):
        label_by_column = dict(zip(labels, values))
        members = {
            factor.name: leaf(f"factor:{member(factor.name, label_by_column[factor.entry.per])}")
            for factor in per_factors
        }
        node = _build_for_factors(formula, member_leaves | members, reading, groups)
        constraints += [Constraint(text + f" for {', '.join(values)}" * bool(values), *part) for part in margins(node)]
    return constraints


def _constraints_on_population(
    key: str,
    text: str,
    formula: Formula,
    member_leaves: Mapping[str, Node],
    reading: Reading,
    groups: Sequence[GroupPlan],
) -> list[Constraint]:
    """Return the comparisons of a constraint on a mean over the population, or on each component.

    Each group gives the names their meaning, and a factor with `per` is each component's own member. A margin for each
    component is entered in every group's `formulas.policy`.
    """
    nodes = {
        formulas: formulas.namespace.constraint(key, formula, member_leaves)
        for formulas in dict.fromkeys(group.formulas for group in groups)
    }
    if any(BROKEN.name in node.leaves for node in nodes.values()):
        raise ExpressionError("")
    parts, constraints = {formulas: margins(node) for formulas, node in nodes.items()}, []
    if len({tuple(is_equality for _, is_equality in comparisons) for comparisons in parts.values()}) > 1:
        raise ExpressionError(
            "it is a different kind of comparison in some groups; write <=, >= or == in the constraint itself"
        )

    for i, (_, is_equality) in enumerate(parts[groups[0].formulas]):
        by_group = {formulas: comparisons[i][0] for formulas, comparisons in parts.items()}
        if is_ratio := all(_compares_risks(node, formulas.namespace.means) for formulas, node in by_group.items()):
            by_group = {formulas: log(node.args[0] / node.args[1]) for formulas, node in by_group.items()}
        if _is_shared(set(by_group.values()), reading, groups):
            constraints.append(Constraint(text, by_group[groups[0].formulas], is_equality, is_ratio))
            continue
        if is_equality:
            raise ExpressionError("this would have to hold for every component; write <= or >=, or compare a mean(…)")
        constraints.append(Constraint(text, f"{key}:{i}", is_equality, is_ratio))
        for formulas, node in by_group.items():
            formulas.policy[f"{key}:{i}"] = node
    for formulas in parts:
        formulas.models.clear()
    return constraints


def _compares_risks(margin: Node, means: Mapping[str, Node]) -> bool:
    """Return whether a margin compares a p_f, or a positive multiple of one, with something that may be positive.

    Such a margin is taken as a logarithm. A p_f changes by decades, and only its logarithm is nearly linear in the
    factors.
    """

    def is_risk(node: Node) -> bool:
        if node.name in means:
            return is_risk(means[str(node.name)])
        if node.op in (MULTIPLY, DIVIDE):
            return any(map(is_risk, node.args)) and all(
                operand.value is None or operand.value > 0 for operand in node.args
            )
        return node.op is Phi and any(name.startswith(BETA) for name in node.leaves)

    is_positive = all(operand.value is None or operand.value > 0 for operand in margin.args)
    return margin.op is SUBTRACT and is_positive and any(map(is_risk, margin.args))


def _is_shared(nodes: set[Node], reading: Reading, groups: Sequence[GroupPlan]) -> bool:
    """Return whether these formulas, gathered from all the groups, have one value for the whole population."""
    constants = reading.validated.spec.constants
    shared = {f"constant:{key}" for key in constants if not any(group.shadows(key) for group in groups)}
    names = [name.removeprefix(TODAY) for node in nodes for name in node.leaves]
    return len(nodes) == 1 and all(name.startswith(("factor:", MEAN)) or name in shared for name in names)


def _mean(expression: Node) -> Node:
    raise _NeedsPopulation


def _build_for_factors(
    formula: Formula, members: Mapping[str, Node], reading: Reading, groups: Sequence[GroupPlan]
) -> Node:
    """Return the node of a constraint on factors and constants. It may call the functions of the top level."""
    resolve = partial(_lookup, members=members, reading=reading, groups=groups)
    written = {key: source for key, source in reading.validated.spec.define.items() if function_name(key) is not None}
    # The groups report any mistake in these functions.
    defined, broken = read_functions(Definition({}, functions=written), lambda *_: None)
    if broken:
        raise ExpressionError("")
    node = build(
        formula, resolve, Expansion(defined, resolve, {"mean": _mean, "today": today, **reading.functions}).functions
    )
    if left_over(node)[1]:
        raise ExpressionError("a constraint has no labels to compare; name a member, as in gamma_Q[wind]")
    return node


def _lookup(name: str, members: Mapping[str, Node], reading: Reading, groups: Sequence[GroupPlan]) -> Node:
    """Return the node for a name in a constraint.

    Raise `_NeedsPopulation` unless it has one value for all components.
    """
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
    raise _NeedsPopulation
