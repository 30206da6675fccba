"""Distributions whose parameters are arrays, and their map from standard normal space.

- `families` has each family as a function of a standard normal value, fitted to its moments. `parametric` has the
  families' own parameters, and `curves` the distribution that a hazard curve implies.
- `marginal` is one variable across a batch of components, with any truncation or maximum of repetitions.
- `nataf` joins correlated variables.
- `tabulated` speeds up costly quantiles, and `lattice` has fixed points for integration.

This package is private.
"""
