"""Reliability methods that work on a batch of problems at once.

A point in standard normal space is a column: `u` has the shape (variables, problems). g is the limit state, and G is g
as a function of u. An array called `side` is +1 where the origin is safe and −1 where it fails. A function is *opaque*
if only its values are known, as for a Python model.

- The input and the output: `problem` holds a batch of limit states, and `points` their design points.
- FORM: `form` runs a chain of searches, which are in `hlrf`, `cells`, `corner` and `projection`. `rough` finds design
  points that are only good enough for line sampling.
- The checks of FORM: `scrutiny` checks a design point, with the help of `probes` and `remote_kinks`. `screen` tests
  quickly whether FORM's β is accurate.
- Other analytical methods: `sorm`, `moments` (MVFOSM), and `system` and `intersection` for several events.
- Line sampling: `lines`.
- Other sampling methods: `sampling` is their entry point and holds Monte Carlo. The rest are `directional`, `subset`
  and `importance`, which uses `exploration` and `mixture`. `estimate` holds their options and results.
- Fractiles of a function of random variables: `fractile`.

This package is private.
"""
