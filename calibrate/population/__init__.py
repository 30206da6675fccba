"""A weighted population of components that a code's rules have sized: factors in, β and ∂β/∂γ out.

- `model` says what is analysed: the components, their random variables, design rules and limit states.
- `solving` finds their β and its slopes, by the chosen reliability method.

This package is private.
"""
