"""Checks that look for reasons to doubt a result. Most of them return warnings.

- `inputs` and `time` find inputs that are valid but probably not meant.
- `characteristic` finds a what-if that also moves a characteristic value.
- `todays` finds scenarios that disagree about today's code.
- `accuracy` estimates the error of FORM and SORM, with the help of `screening` and `form_errors`.
- `verification` samples β for `--verify`.
- `outcomes` reports a method's difficulties and an implausible β.
- `curves` finds a β that rests on an extrapolated hazard curve.
- `sample_size` finds a β that rests on too few test results.

This package is private.
"""
