"""Several `per` factors with the same labels, which do not interact: each label is a small calibration of its own.

The full search finds the slope of every component to every member. Here a component knows only its own, so the time
goes with the components alone.
"""

import numpy as np

from ...errors import CalibrateError
from ...population.solving.criterion import Criterion
from ...probability.marginal import Array
from ..common.structures import Structures
from .together import Together, suits

_FEWEST = 12  # labels; with fewer, the slopes to all of them cost little


def members_optimum(structures: Structures, criterion: Criterion) -> Array | None:
    """Where the full search should start, or None if the members interact. That search has the last word."""
    case, plan = structures.case, structures.case.plan
    families = list(dict.fromkeys(name.partition("[")[0] for name in structures.free))
    pers = {plan.spec.factors[family].per for family in families}
    if len(structures.free) < _FEWEST * len(families) or len(pers) > 1 or None in pers or not suits(case):
        return None
    if any(family not in group.definition.leaves for group in plan.groups for family in families):
        return None

    # A row for each label, and a column for each factor.
    labels = [name.partition("[")[2] for name in plan.factors if name.startswith(f"{families[0]}[")]
    names = [[f"{family}[{label}" for family in families] for label in labels]
    x = np.array([[case.factors[name] for name in row] for row in names])
    bounds = np.array([[(plan.factors[name].min, plan.factors[name].max) for name in row] for row in names])
    is_free = bounds[:, :, 0] < bounds[:, :, 1]

    batches = structures.population.batches
    together = Together(
        options=case.options,
        wrt=tuple(f"own:{family}" for family in families),
        batches=batches,
        owners=[plan.members[families[0]].membership.of(batch) for batch in batches],
        held=[structures.leaves(structures.start)] * len(batches),
        lower=np.where(is_free, bounds[:, :, 0], x),
        upper=np.where(is_free, bounds[:, :, 1], x),
        kinds=[(case.settings.objective, case.settings.c)] * len(labels),
    )
    try:
        reached = together.optima(criterion, x, together.analyse(x), is_near=False)
    except CalibrateError:
        return None
    found = dict(zip(np.ravel(names), np.where(reached.is_optimum[:, None], reached.x, x).ravel()))
    return np.array([found[name] for name in structures.free])
