"""The `calibrate` command. Heavy libraries are imported inside the commands, so that --help is quick."""

import atexit
import gc
import os
import signal
import sys
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from .. import limits
from .._version import VERSION
from ..errors import CalibrateError, InputError
from ..execution.workers import spare_process, workers
from .console import parse_settings, print_json, progress, say, sole_output

__all__ = ["main"]
_app = typer.Typer(
    add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False, no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"]},
)  # fmt: skip

_Study = Annotated[
    str, Argument(metavar="STUDY", help="A study file, or a shipped study's name (see 'calibrate list').")
]
_Json = Annotated[bool, Option("--json", help="Print the result as JSON, and nothing else.")]
_Summary = Annotated[bool, Option("--summary", help="Leave the components out.")]
_Out = Annotated[Path | None, Option(metavar="DIR", help="Write the report, tables and figures into this folder.")]
_Set = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="NAME=VALUE",
        help="Set a constant, a factor's start, beta, a key such as Q.cov, or cells such as cov_Q[snow]. Repeatable.",
    ),
]
_Method = Annotated[
    str | None, Option(help="form, sorm, line-sampling, importance, monte-carlo, directional, subset or mvfosm.")
]
_Objective = Annotated[str | None, Option(help="squared, hansen-ditlevsen, log-pf, pf, resistance, floor or cost.")]
_Plugin = Annotated[
    list[Path] | None, Option(metavar="FILE.py", help="Run this Python file, so that formulas can call its functions.")
]
_Seed = Annotated[int | None, Option(help="Seed of the sampling and of the optimiser's starts.")]
_Samples = Annotated[int | None, Option(help="The most samples per component.")]
_Verify = Annotated[bool, Option("--verify", help="Check β by sampling.")]
_Slopes = Annotated[bool, Option("--slopes", help="Show how the factors change with the target and each input.")]
_Sensitivities = Annotated[bool, Option("--sensitivities", help="Add β's sensitivity to each variable's mean and sd.")]
_Scenario = Annotated[str | None, Option(metavar="NAME", help="Run only this scenario.")]
_By = Annotated[str | None, Option(metavar="LABEL[,LABEL]", help="Tabulate the mean β by one or two labels or axes.")]
_Workers = Annotated[
    int | None, Option("--workers", min=1, max=256, metavar="N", help="Use this many local processes.")
]
_Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Use a Dask distributed cluster.")]
_Resume = Annotated[bool, Option("--resume", help="Continue an interrupted command from the runs kept in --out.")]


def _version(wanted: bool) -> None:
    if wanted:
        print(f"calibrate {VERSION}")
        raise typer.Exit


@_app.callback()
def _root(
    version: Annotated[bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")] = False,
) -> None:
    """Reliability-based calibration of partial safety factors. Try: calibrate run agrawal-table6

    Exit status: 0 done, 2 bad input, 3 no trustworthy answer.
    """


def _analyse(method_name: str, arguments: dict[str, Any]) -> None:
    """Carry out an analysis, print it and write its files. `arguments` have the names that Study's method takes."""
    as_json, out = arguments.pop("as_json"), arguments.pop("out")
    count, scheduler, plugins = arguments.pop("count"), arguments.pop("scheduler"), arguments.pop("plugin") or ()
    pins = parse_settings(arguments.pop("settings") or ())
    with ExitStack() as processes:
        # A second process solves the explorer's runs while this one writes. A user's own code is not run there unasked.
        wants_spare = out and method_name in ("run", "assess") and not (count or scheduler or plugins)
        spare = processes.enter_context(spare_process("calibrate.analyses.explorer.variant")) if wants_spare else None
        from ..analyses import commands
        from ..api.study import load

        with progress() as status:
            study = load(arguments.pop("study"), plugins=plugins)
            if out is not None:
                study._check_output(method_name, out, summary=arguments["summary"], scenario=arguments["scenario"])
            executor = processes.enter_context(
                workers(count, scheduler, commands.__name__, lambda line: say("note", [line]))
            )
            options = {key: value for key, value in arguments.items() if value is not None and value is not False}
            result = getattr(study, method_name)(
                set=pins, executor=executor, keep=out, progress=status.update, **options
            )
            if out is not None:
                status.begin("preparing the figures and the calculator")
                if (executor or spare) and (exploration := result._explored()):
                    exploration.start(executor or spare, limits.EXPLORED if scheduler else count or 1)
                result._with_report_data()
        if out is None:
            return _show(result._outcome, as_json)

        _show_and_write(result, as_json, out)


def _show_and_write(result: Any, as_json: bool, out: Path) -> None:
    """Print a result and write its files. A closed pipe must not cost the files, nor a full disk the answer."""
    from ..execution.checkpoint import clear

    try:
        if not as_json:
            _show(result._outcome, False, out)
    finally:
        try:
            written = _write_files(result, out)
            clear(out)
        finally:
            if as_json:  # the JSON holds the explorer's runs, which are solved while the files are written
                _show(result._outcome, True)
        _say_written(result, out, written)


def _show(result: Any, as_json: bool, out: Path | None = None) -> None:
    """Print a result as tables or as JSON, and its warnings on standard error."""
    from ..reporting.tables.wording import warning_lines
    from ..results.format import write

    if as_json:
        sys.stdout.writelines(write(result))
    else:
        from ..reporting.documents.terminal import result_text

        print(result_text(result, "--out DIR writes" if out is None else f"{out} holds"))
    sys.stdout.flush()
    say("warning", warning_lines(result))


def _write(result: Any, out: Path) -> None:
    _say_written(result, out, _write_files(result, out))


def _write_files(result: Any, out: Path) -> Any:
    """Write the files of a result or a fit, and return their names and the warnings about them."""
    from ..api.result import _ExplorerInterrupted

    with progress() as status:
        status.begin("writing the files")
        is_fit = result._outcome.command == "fit"
        try:
            return result._write(out) if is_fit else result._write(out, status.begin, status.update)
        except _ExplorerInterrupted:
            say("note", [f"explorer.html was not finished, but the other files are written to {out}"])
            raise


def _say_written(result: Any, out: Path, written: Any) -> None:
    """Say which page was written, and why any file is missing."""
    from ..reporting.documents.file_names import FIT_PAGE, REPORT
    from ..reporting.tables.wording import without_calculator

    say("warning", written.warnings)
    if result._outcome.command != "fit":
        explorer = result._outcome.explorer
        say("note", without_calculator(result._outcome))
        say("note", [f"there is no explorer.html, because {explorer.refused}"] if explorer and explorer.refused else [])
    say("written", [str(out / next((name for name in written.names if name in (REPORT, FIT_PAGE)), ""))])


@_app.command("run")
def _run(
    study: _Study, as_json: _Json = False, summary: _Summary = False, out: _Out = None, settings: _Set = None,
    method: _Method = None, objective: _Objective = None, plugin: _Plugin = None, verify: _Verify = False,
    slopes: _Slopes = False,
    sensitivities: _Sensitivities = False, seed: _Seed = None, samples: _Samples = None,
    count: _Workers = None, scheduler: _Scheduler = None, resume: _Resume = False, scenario: _Scenario = None,
    by: _By = None,
) -> None:  # fmt: skip
    """Calibrate, and print the factor table."""
    _analyse("run", dict(locals()))


@_app.command("assess")
def _assess(
    study: _Study, as_json: _Json = False, summary: _Summary = False, out: _Out = None, settings: _Set = None,
    method: _Method = None, objective: _Objective = None, plugin: _Plugin = None, verify: _Verify = False,
    sensitivities: _Sensitivities = False, seed: _Seed = None, samples: _Samples = None,
    count: _Workers = None, scheduler: _Scheduler = None, resume: _Resume = False, scenario: _Scenario = None,
    by: _By = None,
) -> None:  # fmt: skip
    """β of every component at the start factors."""
    _analyse("assess", dict(locals()))


@_app.command("design-values")
def _design_values(
    study: _Study, as_json: _Json = False, summary: _Summary = False, out: _Out = None, settings: _Set = None,
    method: _Method = None, objective: _Objective = None, plugin: _Plugin = None, seed: _Seed = None,
    samples: _Samples = None, count: _Workers = None, scheduler: _Scheduler = None, resume: _Resume = False,
    scenario: _Scenario = None,
) -> None:  # fmt: skip
    """Meet the target exactly, and derive factors."""
    _analyse("design_values", dict(locals()))


@_app.command("moments")
def _moments(
    study: _Study,
    of: Annotated[str | None, Option(metavar="EXPR", help="The quantity: a formula, or a name from the study.")] = None,
    method: Annotated[str | None, Option(help="linear (the default) or monte-carlo.")] = None,
    k: Annotated[float | None, Option("--k", help="The linear method's step in σ (default 1).")] = None,
    as_json: _Json = False, summary: _Summary = False, out: _Out = None, settings: _Set = None, plugin: _Plugin = None,
    seed: _Seed = None, samples: _Samples = None, count: _Workers = None, scheduler: _Scheduler = None,
    resume: _Resume = False, scenario: _Scenario = None,
) -> None:  # fmt: skip
    """Mean, CoV and each variable's share of a quantity."""
    _analyse("moments", dict(locals()))


@_app.command("explain")
def _explain(
    study: _Study,
    component: Annotated[int, Option(metavar="N", help="The component's number, from 1, through all groups.")] = 1,
    as_json: _Json = False, settings: _Set = None, scenario: _Scenario = None, plugin: _Plugin = None,
) -> None:  # fmt: skip
    """Show what is analysed for one component, step by step."""
    from ..api.study import load

    with progress():
        loaded = load(study, plugins=plugin or ())
        result = loaded.explain(component, set=parse_settings(settings or ()), scenario=scenario)
    _show(result._outcome, as_json)


@_app.command("fit")
def _fit(
    data: Annotated[
        Path, Argument(metavar="DATA", help="A CSV, TSV, xlsx, xls or ods file of test results or maxima.")
    ],
    measured: Annotated[str | None, Option(metavar="COL", help="The test results: a column or a formula.")] = None,
    predicted: Annotated[str | None, Option(metavar="COL", help="Their predictions: a column or a formula.")] = None,
    column: Annotated[str | None, Option("--column", "--ratio", metavar="COL", help="Or one column of ratios.")] = None,
    by: Annotated[list[str] | None, Option(metavar="COL", help="Fit each value separately; may be repeated.")] = None,
    rows: Annotated[str | None, Option(metavar="FORMULA", help="Keep the rows where this holds.")] = None,
    name: Annotated[str | None, Option(help="The variable's name in the line to paste: B, or Q for maxima.")] = None,
    maxima: Annotated[
        bool, Option("--maxima", help="The column is a record, to be fitted by its annual maxima.")
    ] = False,
    year: Annotated[str | None, Option(metavar="COL", help="The column of its years, if not called year.")] = None,
    date: Annotated[str | None, Option(metavar="COL", help="The column of its dates, if that is not found.")] = None,
    year_starts: Annotated[int | None, Option(metavar="MONTH", help="The first month of a year, 1 to 12.")] = None,
    detrend: Annotated[bool, Option("--detrend", help="Remove a linear trend, to the last year's level.")] = False,
    missing: Annotated[
        list[str] | None, Option(metavar="VALUE", help="A mark for no observation; may be repeated.")
    ] = None,
    censored: Annotated[str | None, Option(metavar="COL", help="True where a result is only a lower bound.")] = None,
    basic_cov: Annotated[float | None, Option(metavar="V", help="V_rt of the basic variables, for EN 1990 D8.")] = None,
    known_cov: Annotated[float | None, Option(help="The CoV, if it is known: for EN 1990 D7 and D8.")] = None,
    beta: Annotated[float, Option(help="The target β for the design values of D7 and D8.")] = 3.8,
    tail: Annotated[float, Option(help="The share of results in the lower-tail fit.")] = 0.3,
    level: Annotated[float, Option(help="The confidence of the intervals.")] = 0.95,
    sheet: Annotated[str | None, Option(help="The workbook's sheet, by name or number.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark, where the file is ambiguous.")] = None,
    encoding: Annotated[str | None, Option(help="The code page, such as cp1250.")] = None,
    as_json: _Json = False,
    out: _Out = None,
) -> None:
    """Statistics from test results, or from a record of maxima."""
    options = {key: value for key, value in locals().items() if key not in ("as_json", "out")}
    from ..api.fit import fit
    from ..reporting.documents.file_names import FIT_FILES
    from ..reporting.documents.folder import check_writable
    from ..reporting.documents.terminal import fit_text
    from ..reporting.tables.fits import fit_warnings

    if out is not None:
        check_writable(out, FIT_FILES, [data])
    with progress() as status:
        result = fit(**options, progress=status.update)
    try:
        print_json(result.to_dict()) if as_json else print(fit_text(result._outcome))
        say("warning", fit_warnings(result._outcome))
    finally:  # a closed pipe must not cost the files
        if out is not None:
            _write(result, out)


@_app.command("check")
def _check(
    study: _Study, as_json: _Json = False, settings: _Set = None, method: _Method = None, objective: _Objective = None,
    plugin: _Plugin = None, scenario: _Scenario = None,
) -> None:  # fmt: skip
    """Validate a study, and report every error."""
    from ..api.study import load

    with progress():
        findings = load(study, plugins=plugin or ()).check(
            set=parse_settings(settings or ()), method=method, objective=objective, scenario=scenario
        )
    if as_json:
        print_json(findings)
    else:
        names, more = (
            findings["free_factors"][: limits.FEW_MEMBERS],
            len(findings["free_factors"][limits.FEW_MEMBERS :]),
        )
        free = (", ".join(names) or "none") + f" and {more:,} more" * bool(more)
        target = "" if findings["has_target"] else "; no target"
        print(
            f"{study} is valid: {findings['components']:,} component(s), {findings['runs']:,} run(s); "
            f"free factors: {free}{target}"
        )
    say("warning", [warning["message"] for warning in findings["warnings"]] + findings["notes"])


@_app.command("serve")
def _serve(
    study: Annotated[str | None, Argument(metavar="[STUDY]", help="A study file, or a shipped study's name.")] = None,
    port: Annotated[int, Option(min=0, max=65535, metavar="N", help="The port; by default, any free one.")] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
    plugin: _Plugin = None,
) -> None:
    """Open the workbench: what-ifs, live, in a browser."""
    from ..workbench.server import serve

    serve(study, port, plugin or [], browse=not no_browser)


@_app.command("list")
def _list(as_json: _Json = False) -> None:
    """The shipped studies."""
    from ..reporting.documents.library_listing import studies_text
    from ..study.file.library import catalogue

    print_json(catalogue()) if as_json else print(studies_text())


@_app.command("models")
def _models(as_json: _Json = False) -> None:
    """The library of statistics for loads, materials and model uncertainties."""
    from ..reporting.documents.library_listing import models_text
    from ..study.file.library import models

    print_json(list(models().values())) if as_json else print(models_text())


@_app.command("init")
def _init(
    name: Annotated[str, Argument(metavar="NAME", help="A shipped study.")],
    folder: Annotated[Path, Argument(metavar="[DIR]", help="Where to put the copy.")] = Path(),
    extends: Annotated[
        bool, Option("--extends", "--extend", help="Instead of a copy, start a short study that extends it.")
    ] = False,
) -> None:
    """Copy a shipped study to edit it, or start one that extends it."""
    from ..study.file.library import draft_files, study_files, write_new

    files = draft_files(name) if extends else study_files(name)
    print("\n".join(f"wrote {path}" for path in write_new(files, folder)))


@_app.command("targets")
def _targets(as_json: _Json = False) -> None:
    """The tables of target reliability."""
    from ..reporting.documents.library_listing import targets_text
    from ..study.file.library import target_tables

    print_json(list(target_tables().values())) if as_json else print(targets_text())


@_app.command("report")
def _report(
    result: Annotated[Path, Argument(metavar="RESULT", help="A result.json, or its folder.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="Where to write; by default beside the result.")] = None,
) -> None:
    """Remake the report from a saved result."""
    from ..api.result import load_result

    loaded = load_result(result)
    folder = out or (result if result.is_dir() else result.parent)
    if out is None and result.is_file() and result.name != "result.json" and (folder / "result.json").exists():
        raise InputError(f"{folder} holds another result, which this would replace; choose a folder with --out")
    _write(loaded, folder)


@_app.command("compare")
def _compare(
    a: Annotated[Path, Argument(metavar="A", help="A result.json, or its folder.")],
    b: Annotated[Path, Argument(metavar="B", help="Another.")],
    as_json: _Json = False,
    why: Annotated[bool, Option("--why", help="Split each factor's move among the inputs that differ.")] = False,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write a page, with a figure for each factor.")] = None,
    plugin: _Plugin = None,
) -> None:
    """Two saved results side by side, and the inputs in which they differ."""
    from ..api.drafts import changes
    from ..api.result import load_result
    from ..reporting.documents.file_names import COMPARISON_FILES, COMPARISON_PAGE
    from ..reporting.documents.folder import check_writable
    from ..reporting.documents.terminal import comparison_text

    results = load_result(a), load_result(b)
    if out is not None:
        check_writable(out, COMPARISON_FILES, [path for result in results for path in result._inputs])
    with progress() as status:
        comparison = changes(*results, why=why, plugins=plugin or (), progress=status.update)
    try:
        print_json(comparison.to_dict()) if as_json else print(comparison_text(comparison._record))
        say("warning", comparison._record.notes)
    finally:  # a closed pipe must not cost the files
        if out is not None:
            say("warning", comparison._write(out).warnings)
            say("written", [str(out / COMPARISON_PAGE)])


@_app.command("rerun")
def _rerun(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder that --out has written.")],
    as_json: _Json = False,
    plugin: _Plugin = None,
) -> None:
    """Solve a saved result again from its own inputs, and say what differs."""
    from ..api.drafts import rerun_record
    from ..api.result import load_result
    from ..reporting.documents.terminal import rerun_text
    from ..results.format import strict

    saved = load_result(folder)
    with progress() as status:
        record = rerun_record(saved, plugin or (), status.update)
    print_json(strict(record)) if as_json else print(rerun_text(record, str(folder), saved._outcome.command == "run"))
    say(
        "warning",
        [*(f"{path} has changed since the result was made" for path in record.changed if as_json), *record.notes],
    )
    if not record.agrees:
        raise typer.Exit(3)


@_app.command("schema")
def _schema(
    result: Annotated[bool, Option("--result", help="Print the schema of result.json instead.")] = False,
) -> None:
    """Print the study file's JSON Schema, for editors."""
    from ..results.format import json_schema as of_results
    from ..study.file.schema import json_schema as of_studies

    print_json(of_results() if result else of_studies())


def main() -> None:
    """Run the command line, and exit with its status."""
    # Matrices here are tiny, and the cores are used for batches of components instead.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # Redirected on Windows, a stream would get a code page without β and γ.
            chosen = stream.isatty() or "PYTHONIOENCODING" in os.environ
            stream.reconfigure(encoding=stream.encoding if chosen else "utf-8", errors="replace")
    gc.set_threshold(500_000)  # start-up makes many objects and no garbage
    atexit.register(gc.freeze)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with sole_output() if "--json" in sys.argv else nullcontext():
            _app(prog_name="calibrate")
    except CalibrateError as error:
        say("error", [str(error)])
        sys.exit(2 if isinstance(error, InputError) else 3)
    except MemoryError:
        say("error", ["out of memory; use --summary, or fewer components"])
        sys.exit(3)
