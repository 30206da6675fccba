"""A result as figures, drawn from its records alone.

- `gallery` chooses the figures of a report, `canvas` turns each into SVG and PNG, and `drawing` has what they share.
- `result_figures` shows one run or a sweep, and `scenario_figures` shows several scenarios together.
- `fit_figures` is for `calibrate fit`, `map_figures` for maps, and `waterfall` for two drafts.
- `life_figure` shows β over the years, `ranking_figure` the inputs that matter most, and `trade_figure` what each
  further change or class buys.
- `charts` lays out the SVG charts of the workbench and the explorer. All the others are drawn with Matplotlib.

This package is private.
"""
