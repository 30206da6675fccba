"""Saved results as drafts: what differs between two and why, and whether one can be had again from its inputs."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._version import VERSION
from ..analyses import commands
from ..analyses.drafts.comparing import changes_of
from ..analyses.drafts.differences import Differences, Draft, tolerance
from ..errors import InputError
from ..reporting.documents.file_names import COMPARISON_PAGE
from ..reporting.tables.comparison import comparison, label_of, paired
from ..reporting.tables.table import case_text
from ..results import drafts
from ..results.format import strict
from ..results.records import Outcome
from ..study.file.copies import FOLDER, LIST, Copies
from ..study.file.source import digest
from .result import Result, load_result, warn_of_writing
from .study import Study, from_source, request_of

if TYPE_CHECKING:
    import pandas as pd

    from ..reporting.documents.folder import Written

Plugins = Iterable[str | os.PathLike[str]]
Progress = Callable[[str, int, int], None]
#: Figures other than factors, such as β or the objective, are the same within this, absolutely or as a share.
_OTHER_FIGURES = 2e-3


class Changes:
    """The inputs that differ between two results. Made by `changes`."""

    def __init__(self, record: drafts.Comparison, inputs: Sequence[Path] = ()) -> None:
        self._record, self._inputs = record, inputs

    @property
    def table(self) -> pd.DataFrame:
        """A row for each change or, with `why`, for each change, case and factor."""
        import pandas as pd

        rows = [
            {"input": change.input, "a": change.a, "b": change.b} | effect
            for change in self._record.changes or ()
            for effect in [effect.model_dump() for effect in change.effects] or [{}]
        ]
        return pd.DataFrame(rows, columns=None if rows else ["input", "a", "b"])

    def to_dict(self) -> dict[str, Any]:
        """Return what `calibrate compare --json` prints."""
        return strict(self._record)

    def report(self, folder: str | os.PathLike[str]) -> Path:
        """Write comparison.json and a page, which has a waterfall for each factor. Returns the path of the page."""
        return warn_of_writing(self._write(Path(folder)), Path(folder) / COMPARISON_PAGE)

    def _write(self, folder: Path) -> Written:
        from ..reporting.documents.output import write_comparison

        return write_comparison(self._record, folder, self._inputs)

    def __repr__(self) -> str:
        from ..reporting.documents.terminal import comparison_text

        return "\nwarning: ".join([comparison_text(self._record), *self._record.notes])


def changes(
    a: Result, b: Result, *, why: bool = False, plugins: Plugins = (), progress: Progress | None = None
) -> Changes:
    """Return the inputs in which two results differ. With `why`, each factor's move is split among them.

    That calibrates the steps between the two, and needs any `plugins` that they were made with.
    """
    outcomes, plugin_paths = (a._outcome, b._outcome), list(map(Path, plugins))
    record = drafts.Comparison(a=a._name, b=b._name, rows=comparison(*outcomes), changes=None, notes=[])
    if why and any(outcome.command != "run" for outcome in outcomes):
        raise InputError("--why splits the moves of calibrated factors, so both results must come from calibrate run")
    try:
        copies = [result._saved_inputs() for result in (a, b)]
        for result, result_copies in zip((a, b), copies):
            for path in result_copies.changed():
                raise InputError(f"{result._name}: {path} has changed since the result was made")
    except InputError as error:
        return Changes(record.having(notes=[f"the inputs cannot be compared: {error}"]), [*a._inputs, *b._inputs])

    drafts_a, drafts_b = (
        _drafts(result, result_copies, plugin_paths if why else None) for result, result_copies in zip((a, b), copies)
    )
    pairs = paired(*outcomes)
    differences = [
        Differences(drafts_a[id(run_a)], drafts_b[id(run_b)], label_of(run_a, run_b))
        for run_a, run_b in pairs
        if run_a and run_b
    ]
    input_changes, moves, notes = changes_of(differences, why=why, progress=progress)
    unpaired_cases = [[case_text(pair[side].case) for pair in pairs if not pair[1 - side]] for side in (0, 1)]  # type: ignore[union-attr]
    if any(unpaired_cases):
        input_changes.append(
            drafts.Change(input="runs without a partner", a=unpaired_cases[0] or None, b=unpaired_cases[1] or None)
        )
        input_changes[-1] = input_changes[-1].having(effects=[]) if why else input_changes[-1]
    record = record.having(changes=input_changes, notes=notes)
    return Changes(record.having(moves=moves) if why else record, [*a._inputs, *b._inputs])


def _drafts(result: Result, copies: Copies, plugins: Sequence[Path] | None) -> dict[int, Draft]:
    """Return the draft of each run of a result, by the run's `id`, with its case rebuilt from the saved inputs."""
    study, listing = _study(result, copies, plugins, exactly=True), copies.listing
    cases = commands.cases_of(study._compiled, _request(copies))
    if [case.label for case in cases] != [run.case for run in result._outcome.runs]:
        raise InputError(f"{result._name}: its inputs give other runs than it has; run the study again with --out")
    hashes = {name: listing.files[name].sha256 for name in listing.plugins}
    return {id(run): Draft(case, run, hashes) for case, run in zip(cases, result._outcome.runs)}


def _study(result: Result, copies: Copies, plugins: Sequence[Path] | None, *, exactly: bool = False) -> Study:
    """Return the study that a result's saved inputs hold. Without `plugins`, it may be readable but not solvable."""
    source = copies.source()
    if plugins is None or result._functions:
        source.functions.update(result._functions or copies.stand_ins())
    else:
        source.add_plugins(
            copies.plugins_among(plugins, result._folder, exactly=exactly)
            or (plugins if copies.listing.functions else ())
        )
    return from_source(source)


def _request(copies: Copies) -> commands.Request:
    """Return the request with the options that were saved with a result."""
    try:
        return request_of(copies.listing.options)
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{FOLDER}/{LIST}: its options are damaged ({error}); ask for the folder again") from None


def rerun(folder: str | os.PathLike[str], *, plugins: Plugins = (), progress: Progress | None = None) -> dict[str, Any]:
    """Solve a saved result again, from its folder's `inputs/` alone. Nothing is written.

    Returns whether it `agrees`, the inputs that have `changed`, and the `rows` of figures that differ.
    """
    return strict(rerun_record(load_result(folder), list(map(Path, plugins)), progress))


def rerun_record(saved_result: Result, plugins: Sequence[Path], progress: Progress | None) -> drafts.Rerun:
    """Solve a saved result again, and return the record of how the new result differs from it."""
    copies, outcome = saved_result._saved_inputs(), saved_result._outcome
    changed_paths, listing = copies.changed(), copies.listing
    try:
        study = _study(saved_result, copies, plugins)
    except InputError as error:
        raise InputError(
            "".join(f"{path} has changed since the result was made\n" for path in changed_paths) + str(error)
        ) from None
    request = replace(_request(copies), detail=False, progress=progress)
    new_outcome = commands.perform(study._compiled, listing.command, request)[0]

    notes = [
        f"the plugin {name} that was run is not the one that the result was made with"
        for name, code in study._compiled.source.plugins.items()
        if digest(code) not in (file.sha256 for file in listing.files.values())
    ]
    if (version := outcome.study.versions.get("calibrate")) != VERSION:
        notes.append(f"the result was made with calibrate {version}, and this is {VERSION}")
    rows, agrees = _differing_figures(outcome, new_outcome)
    return drafts.Rerun(agrees=agrees, changed=changed_paths, rows=rows, notes=notes)


def _differing_figures(saved_outcome: Outcome, new_outcome: Outcome) -> tuple[list[dict[str, Any]], bool]:
    """Return the rows of figures that differ beyond their tolerance, and whether the results agree all the same.

    A calibration is judged by its factors, rounded or not. Other commands find no factors, so all figures count.
    """
    runs = {
        label_of(saved_run, new_run): saved_run or new_run for saved_run, new_run in paired(saved_outcome, new_outcome)
    }
    rows, agrees = [], [run.case for run in saved_outcome.runs] == [run.case for run in new_outcome.runs]
    for row in comparison(saved_outcome, new_outcome):
        run, name = runs[row["case"]], row["quantity"].removeprefix("rounded ")
        a, b = (math.nan if value is None else value for value in (row["a"], row["b"]))
        is_factor = run is not None and name in run.factors
        allowed_difference = tolerance(run, name) if run and is_factor else _OTHER_FIGURES * max(1, abs(a))
        if not (abs(b - a) <= allowed_difference or a == b or (math.isnan(a) and math.isnan(b))):
            rows.append(row)
            agrees &= saved_outcome.command == "run" and not is_factor and row["a"] is not None
    return rows, agrees
