"""The one way from a batch of sized components to β and its slopes.

- `analysis` is the entry point. `state` holds its options and results, and `methods` the types of the methods.
- FORM comes first: `stacking` finds the design points, and `sensitivity` the slopes. `total_probability` adds the
  regimes, `survival` allows for what was survived, and `fineness` checks how a load history is integrated.
- `refinement` then applies the chosen method. `sampling` runs line sampling, for which `directions` aims the lines and
  `line_sampling` measures β. `samplers` runs the other sampling methods.
- `criterion` says which limit state governs, and against which target.
- For a calibration, `correction` gives what a method adds to FORM's β, and `curves` and `splines` give β against a
  component's size. `inverse` finds the design value that meets the target.

This package is private.
"""
