"""The target, step by step (docs/meaning.md)."""

from scipy.special import log_ndtr, ndtri, ndtri_exp

from plain.library import TARGETS


def period_of(layers):
    """Step 1: the last period that is stated, or else that of the last named target."""
    stated = [layer["period"] for layer in layers if "period" in layer]
    named = [TARGETS[layer["name"]].get("period") for layer in layers if "name" in layer]
    return (stated or named or [None])[-1]


def converted(beta, period, new_period):
    """Step 5: Φ(β_T) = Φ(β)ⁿ."""
    if period is None:
        return beta
    return ndtri_exp(log_ndtr(beta) * new_period / period)


def beta_in(layer, limit_state, period, number):
    """The β that one layer states for the limit state, if it does, for the period in force there."""
    if "name" in layer:
        named = TARGETS[layer["name"]]
        return converted(named["beta"], named.get("period"), period)
    if "pf" in layer:
        return -ndtri(number(layer["pf"]))
    beta = layer.get("beta")
    return number(beta.get(limit_state) if isinstance(beta, dict) else beta)


def beta_of(group, limit_state, number):
    top, scenario, own, scenarios_own = group.targets.values()
    final_period = period_of([top, scenario, own, scenarios_own])

    # Step 3: each layer's β is for the period in force where it is written.
    def stated(layer, below):
        period = period_of([*below, layer])
        return beta_in(layer, limit_state, period, number), period

    # Step 2: the last layer that states one.
    def last(*statements):
        return next(((beta, period) for beta, period in reversed(statements) if beta is not None), (None, None))

    beta, period = last(stated(top, []), stated(scenario, [top]))

    # Step 4: a swept or set β replaces that, and the narrower name wins.
    for key in ("beta", f"beta.{limit_state}"):
        beta = group.settings.get(key, beta)
        if key in group.scenario_sweeps:
            period = period_of([top, scenario])

    # Groups keep their own.
    beta, period = last((beta, period), stated(own, [top]), stated(scenarios_own, [top, scenario, own]))
    return converted(beta, period, final_period)
