"""The search for the best partial factors. It knows a study only as a function from factors to β and its Jacobian.

The problem:
- `task` states the optimisation problem, and holds what is known at one set of factors.
- `objectives` has the penalties on the distance of β from its target.

The optimum:
- `search` runs from several starts and ranks their optima.
- `slsqp` comes near an optimum, and `trust_region` finishes the search and judges its convergence.
- `subproblem` is one step of the trust region, which `quadratic` hands to HiGHS or CVXPY if `box` cannot solve it.
- `diagnosis` finds the limits that bind, and the factors that are not identifiable.
- `relaxation` explains why a study is infeasible.
- `rounding` finds the best factors on a grid.

The best format, in which some factors are held and some share a value:
- `choices` describes the possible formats, and `best_choice` searches them.
- `local_model` forecasts each format's optimum, and `shortlist` lists the most promising ones.
- `least_distance` solves the quadratic programme of a forecast with limits.
- `profiles` sorts the members of one factor into classes.

Throughout, x is the vector of factors and d is a step in them. A "limit" is a quantity that must not be negative: the
margin of a constraint, or that of a β over its least allowed value. This package is private.
"""
