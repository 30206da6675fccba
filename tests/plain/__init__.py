"""A second, plain engine, written from the manual alone. It imports nothing from calibrate.

Read it in this order:

    layers.py       which setting wins: from a study to its runs and their groups
    component.py    the components of a run, and the value of each name in one of them
    formulas.py     formulas
    variables.py    a variable, step by step; with library.py, fits.py, families.py and distribution.py
    joint.py        variables together: correlation, regimes and fractile()
    target.py       the target, step by step
    reliability.py  the true β

studies.py generates studies, features.py names what they hold, and test_agreement.py puts them to both engines.

It expects a valid study. It does not know `tail`, data in files, `tables`, the target "current" or the built-in
mechanics, and a variable with data must name its `dist`.
"""
