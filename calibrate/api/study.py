"""The Study of the Python API."""

from __future__ import annotations

import numbers
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypedDict, Unpack

from ..analyses import commands
from ..analyses.calibration.job_cache import SharedCurves
from ..analyses.check import check
from ..analyses.explorer.exploration import Exploration, check_explored
from ..errors import InputError, _suggest
from ..reporting.documents.file_names import result_files
from ..reporting.documents.folder import check_writable
from ..study.compile.compiled_study import CompiledStudy
from ..study.file import entries
from ..study.file.copies import Copies
from ..study.file.schema import Group, plain
from ..study.file.source import Source, open_study
from .result import Result

_EXPLORED = ("run", "assess")  # the commands that write explorer.html
_Formula = float | str | Callable[..., Any]


class _Options(TypedDict, total=False):
    set: Mapping[str, float | str] | None
    scenario: str | None
    by: str | Sequence[str] | None
    method: str | None
    objective: str | Callable[..., Any] | None
    seed: int | None
    samples: int | None
    verify: bool | None
    slopes: bool | None
    sensitivities: bool | None
    summary: bool
    executor: Executor | None
    keep: str | os.PathLike[str] | None
    resume: bool
    progress: Callable[[str, int, int], None] | None


class Study:
    """A checked study. The arguments are the sections of a study file; a formula may also be a Python callable,
    whose argument names say what it is given. `functions` are callables that formulas can call by name.

    Every analysis takes these keyword options:

    - `set`: values for constants, factors' starts or "beta"; a swept key keeps only that value.
    - `method`, `objective`, `seed`, `samples`, `verify`, `slopes`, `sensitivities`: replace those in [calibration].
    - `scenario`: run only this one. `by`: one or two labels to tabulate β by.
    - `summary`: leave the components out.
    - `executor`: any `concurrent.futures.Executor`, for the runs, the draws or a slow model's calls.
    - `keep` and `resume`: a folder in which finished runs are kept, and whether to continue from them.
    - `progress`: called with (stage, finished, total).
    """

    #: The workbench keeps the curves of β here, from one what-if to the next.
    _curves: SharedCurves | None = None

    def __init__(
        self,
        *,
        variables: Mapping[str, entries.Variable | Mapping[str, Any]] | None = None,
        limit_states: Mapping[str, _Formula] | None = None,
        survived: Mapping[str, _Formula] | None = None,
        title: str | None = None,
        description: str | None = None,
        constants: Mapping[str, float] | None = None,
        space: Mapping[str, entries.Axis | Sequence[float] | Any] | None = None,
        define: Mapping[str, _Formula] | None = None,
        correlation: Sequence[entries.Correlation] | None = None,
        factors: Mapping[str, entries.Factor | float] | None = None,
        design: Mapping[str, _Formula | entries.Smallest] | None = None,
        groups: Mapping[str, Group] | None = None,
        target: entries.Target | float | None = None,
        calibration: entries.Calibration | None = None,
        sweep: Mapping[str, Sequence[Any]] | None = None,
        uncertainty: Mapping[str, Any] | None = None,
        scenarios: Mapping[str, Mapping[str, Any]] | None = None,
        baseline: str | None = None,
        extends: str | None = None,
        set: Mapping[str, float | str] | None = None,
        report: entries.Report | None = None,
        functions: Mapping[str, Callable[..., Any]] | None = None,
    ) -> None:
        sections = {
            "title": title,
            "description": description,
            "constants": constants,
            "space": space,
            "define": define,
            "variables": variables,
            "correlation": correlation,
            "factors": factors,
            "design": design,
            "limit_states": limit_states,
            "survived": survived,
            "groups": groups,
            "target": entries.Target(beta=target) if isinstance(target, int | float) else target,
            "calibration": calibration,
            "sweep": sweep,
            "uncertainty": uncertainty,
            "scenarios": scenarios,
            "baseline": baseline,
            "extends": extends,
            "set": set,
            "report": report,
        }
        self._compiled = CompiledStudy(Source("study", plain(sections), functions=dict(functions or {})))

    def __repr__(self) -> str:
        plan = self._compiled.first
        return f"<Study {plan.spec.title or plan.source.name!r}: {plan.size:,} components, free factors {plan.free}>"

    def run(self, **options: Unpack[_Options]) -> Result:
        """Find the factors that bring β closest to the target, for every run of the sweep."""
        return self._perform("run", _request(options))

    def assess(self, **options: Unpack[_Options]) -> Result:
        """β of every component at the start factors."""
        return self._perform("assess", _request(options))

    def design_values(self, **options: Unpack[_Options]) -> Result:
        """The design that meets the target exactly, and the factors that its design point gives."""
        return self._perform("design-values", _request(options))

    def moments(self, of: _Formula | None = None, *, k: float | None = None, **options: Unpack[_Options]) -> Result:
        """Mean, CoV and each variable's share of a quantity. `method` is "linear" (±kσ) or "monte-carlo"."""
        quantity = {"of": of, "k": k, "method": options.pop("method", None)}
        return self._perform("moments", replace(_request(options), arguments=quantity))

    def explain(self, component: int = 1, **options: Unpack[_Options]) -> Result:
        """One component of each run, from what was written to what is analysed. Components count from 1."""
        if isinstance(component, bool) or not isinstance(component, numbers.Integral):
            raise InputError(f"component: this must be a whole number from 1, not {component!r:.40}")
        request = replace(_request(options), detail=False, arguments={"component": int(component)})
        return self._perform("explain", request)

    def check(self, **options: Unpack[_Options]) -> dict[str, Any]:
        """Test every component's distributions and design rule without solving. Returns counts and warnings."""
        request = _request(options)
        check_explored(self._compiled, request)
        return check(commands.with_doubts(self._compiled, commands.cases_of(self._compiled, request), request))

    def _perform(self, command: commands.Command, request: commands.Request) -> Result:
        """Carry out a command. The result keeps what it needs to write its files later."""
        source, has_explorer = self._compiled.source, command in _EXPLORED
        if has_explorer:
            check_explored(self._compiled, request)
        result = Result(*commands.perform(self._compiled, command, replace(request, curves=self._curves)), source.paths)
        result._copies, result._functions = Copies.of(source, command, options_of(request)), source.functions
        result._name = source.name
        if has_explorer:
            result._plan_exploration = partial(Exploration, self._compiled, command, request, result._outcome.runs)
        return result

    def _check_output(self, command: str, folder: Path, *, summary: bool, scenario: str | None) -> None:
        """Refuse, before any solving, a folder that cannot be written or in which an input would be replaced."""
        plans = self._compiled.chosen(scenario if scenario in self._compiled.plans else None)
        has_large_map = any(members.is_large for plan in plans for members in plan.members.values())
        has_map = command == "run" and any(plan.unknowns is not None for plan in plans)
        names = result_files(
            command,
            has_members=has_large_map or has_map,
            has_components=not summary,
            has_calculator=command in ("run", "assess") and not summary,
            has_explorer=command in _EXPLORED,
        )
        check_writable(folder, names, self._compiled.source.paths)


def _request(options: _Options) -> commands.Request:
    for name in options.keys() - _Options.__annotations__.keys():
        raise TypeError(f"unknown option '{name}'. {_suggest(name, _Options.__annotations__)}")
    pins: dict[str, Any] = dict(options.get("set") or {})
    if options.get("objective") is not None:
        pins["objective"] = options["objective"]
    keep = options.get("keep")
    if options.get("resume") and keep is None:
        raise InputError("--resume needs --out: the folder in which the interrupted run kept its results")
    return commands.Request(
        {key: options.get(key) for key in ("method", "seed", "samples", "verify", "slopes", "sensitivities")},
        pins,
        scenario=options.get("scenario"),
        by=options.get("by"),
        detail=not options.get("summary"),
        executor=options.get("executor"),
        keep=None if keep is None else Path(keep),
        resume=options.get("resume", False),
        progress=options.get("progress"),
    )


def options_of(request: commands.Request) -> dict[str, Any]:
    """Return a request's options as inputs.json has them."""
    options = {"set": request.pins, "scenario": request.scenario, "by": request.by, **request.options}
    options |= {"summary": not request.detail or None, "arguments": request.arguments}
    return {key: value for key, value in options.items() if value is not None and value != {}}


def request_of(options: Mapping[str, Any]) -> commands.Request:
    """Return the request for the options in inputs.json. That may be someone else's, so no folder is taken from it."""
    known = ("set", "scenario", "by", "method", "seed", "samples", "verify", "slopes", "sensitivities", "summary")
    chosen: Any = {key: options[key] for key in known if key in options}
    return replace(_request(chosen), arguments=dict(options.get("arguments", {})))


def load(
    study: str | os.PathLike[str] | Mapping[str, Any],
    *,
    plugins: Iterable[str | os.PathLike[str]] = (),
    functions: Mapping[str, Callable[..., Any]] | None = None,
) -> Study:
    """A study from a file, a shipped study's name, or a dict of the file's shape.

    `plugins` are Python files whose functions the formulas may call; `functions` gives such functions directly.
    """
    source = Source("study", plain(study)) if isinstance(study, Mapping) else open_study(os.fspath(study))
    source.functions.update(functions or {})
    source.add_plugins([plugins] if isinstance(plugins, str | os.PathLike) else list(plugins))
    return from_source(source)


def from_source(source: Source) -> Study:
    loaded = Study.__new__(Study)
    loaded._compiled = CompiledStudy(source)
    return loaded
