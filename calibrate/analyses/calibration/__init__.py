"""The search for the partial factors of one run.

The optimiser works on a cheap model of β. The chosen reliability method is then applied at the model's optimum, the
model is corrected, and the two steps repeat until they agree.

- `analysers` applies the real method, and `beta_model` builds the model from its readings.
- `scoring`, `quantities`, `constraints` and `todays_values` turn β into the objective and the constraints.
- `objective_function` presents these to the optimiser.
- `optimum` starts the search, `confirmation` repeats the two steps, and `diagnosis` describes the optimum.
- `shifted` finds how errors in β would move the optimum.
- `nearby` finds the optimum after a change of the inputs, for `slopes` and for uncertainty draws.
- `together` and `batched_runs` advance many small calibrations at once.
- `job_cache` holds what the runs of a command share.
- `contour` maps the objective for the report.

This package is private.
"""
