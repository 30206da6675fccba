"""The lowest value of a margin over the years, under loads that come in pulses. It knows nothing of studies.

- `model` states a history: the margins, their spans of years, and the loads.
- `timetable` chooses the few pulses that stand for all.
- `pulse` gives the chance of failure in one pulse, and `stage` applies that to all the pulses of one load.
- `hazard` combines the loads into the chance that the margin ever falls below a level.
- `fractile` inverts that chance, and `operation` makes the fractile an operation in a formula.
- `simulation` draws every pulse instead, for Monte Carlo.
- `memory` lets arrays be the key of a cache.

This package is private.
"""
