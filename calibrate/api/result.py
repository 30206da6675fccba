"""The Result of the Python API."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path, PureWindowsPath
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from ..errors import CalibrateError, InputError
from ..reporting.documents.file_names import REPORT, RESULT
from ..reporting.documents.ledger import hash_of
from ..results.format import read, write
from ..results.records import Explorer, Outcome
from ..study.file.copies import Copies

if TYPE_CHECKING:
    import pandas as pd

    from ..analyses.explorer.exploration import Exploration
    from ..execution.jobs import Progress
    from ..reporting.documents.folder import Written


class _ExplorerInterrupted(KeyboardInterrupt):
    """Ctrl-C has ended the explorer's runs, and every other file has been written."""


class Result:
    """What an analysis found. Made by a Study or by `load_result`, not directly."""

    #: The files that it was made from.
    _inputs: Sequence[Path] = ()
    #: The hash of the file that it was loaded from.
    _saved_hash: str | None = None
    #: Of a saved result: its folder. Of a new one: all that it was made from, and the Python functions among that.
    _folder: Path | None = None
    _copies: Copies | None = None
    _functions: Mapping[str, Callable[..., Any]] = MappingProxyType({})
    #: What a comparison calls it.
    _name: str = "a result"
    #: Of a new result that gets an explorer: a function that lists its runs, and those runs once they are listed.
    _plan_exploration: Callable[[], Exploration] | None = None
    _exploration: Exploration | None = None

    def __init__(
        self, outcome: Outcome, complete: Callable[[Outcome], Outcome] | None = None, inputs: Sequence[Path] = ()
    ) -> None:
        self._outcome, self._complete, self._inputs = outcome, complete, inputs

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_complete": None, "_functions": {}, "_plan_exploration": None, "_exploration": None}

    @property
    def factors(self) -> pd.DataFrame:
        """A row per run: its case, the factors, the objective and the statistics of β."""
        from ..reporting.tables.frames import factor_frame

        return factor_frame(self._outcome.runs)

    @property
    def components(self) -> pd.DataFrame:
        """A row per run and component."""
        from ..reporting.tables.frames import component_frame

        if any(run.blocks is None for run in self._outcome.runs):
            raise InputError("this result is a summary and has no components; run again without summary")
        return component_frame(self._outcome.runs)

    @property
    def warnings(self) -> list[dict[str, Any]]:
        """Every run's warnings, each with `run` (its index), `code` and `message`."""
        return [{"run": i} | vars(notice) for i, run in enumerate(self._outcome.runs) for notice in run.warnings]

    def to_dict(self) -> dict[str, Any]:
        """The contents of result.json."""
        return json.loads("".join(write(self._outcome, indent=None)))

    def report(self, folder: str | os.PathLike[str]) -> Path:
        """Write the report, tables, figures and result.json into `folder`. Returns the path of report.html.

        It raises InputError if that would replace an input. It warns of each file that is moved aside or not written.
        """
        return warn_of_writing(self._write(Path(folder)), Path(folder) / REPORT)

    def _write(
        self, folder: Path, on_stage: Callable[[str], object] = lambda _: None, progress: Progress | None = None
    ) -> Written:
        """Write all the files. `on_stage` is told which is being made, and `progress` counts the explorer's runs."""
        from ..reporting.documents.output import write_all

        if self._saved_hash is None:
            interruptions: list[KeyboardInterrupt] = []
            explorer = cache(partial(self._explorer, progress, interruptions)) if self._explored() else None
            written = write_all(
                self._with_report_data(), folder, self._inputs, on_stage, self._copies, explorer=explorer
            )
            if interruptions:
                raise _ExplorerInterrupted from interruptions[0]
            return written
        is_there = hash_of((folder / RESULT).resolve()) == self._saved_hash
        inputs = [path for path in self._inputs if path.name != RESULT] + _inputs_within(folder, self._outcome)
        copies = None
        with suppress(InputError):  # it has none
            copies = None if is_there else self._saved_inputs()
        return write_all(self._outcome, folder, inputs, on_stage, copies, with_json=not is_there)

    def _explored(self) -> Exploration | None:
        """Return the runs of the explorer, unless the result has no explorer or they are solved already."""
        if self._plan_exploration is not None:
            plan, self._plan_exploration = self._plan_exploration, None
            try:
                self._exploration = plan()
            except Exception as error:  # a fault there must not cost the result
                self._outcome = self._outcome.having(explorer=_failed(error))
        return self._exploration

    def _explorer(self, progress: Progress | None, interruptions: list[KeyboardInterrupt]) -> Explorer:
        """Solve the explorer's runs. Ctrl-C ends them and is added to `interruptions`, so that the rest is written."""
        assert self._exploration is not None
        try:
            explorer = self._exploration.finish(progress)
        except KeyboardInterrupt as interruption:
            interruptions.append(interruption)
            explorer = Explorer(refused="the command was interrupted while its runs were being solved")
        except Exception as error:
            explorer = _failed(error)
        self._outcome, self._exploration = self._outcome.having(explorer=explorer), None
        return explorer

    def _saved_inputs(self) -> Copies:
        """Return the copies of the inputs. Raise InputError if there are none."""
        if self._folder is not None:
            return Copies.in_folder(self._folder, self._outcome.study.sha256)
        if self._copies is None:
            raise InputError("the study or an option is a Python callable, so its inputs were not kept")
        return self._copies

    def _with_report_data(self) -> Outcome:
        """Return the record with the data for the figures and the calculator, which only a report needs."""
        if self._complete is not None:
            self._outcome, self._complete = self._complete(self._outcome), None
        return self._outcome

    def __repr__(self) -> str:
        from ..reporting.documents.terminal import result_text
        from ..reporting.tables.wording import warning_lines

        return "\nwarning: ".join([result_text(self._outcome), *warning_lines(self._outcome)])

    def _repr_html_(self) -> str:
        from ..reporting.documents.page import fragment

        return fragment(self._outcome)


def _failed(error: Exception) -> Explorer:
    """Return the record of an explorer that could not be made."""
    return Explorer(refused=str(error) if isinstance(error, CalibrateError) else f"calibrate itself failed ({error!r})")


def _inputs_within(folder: Path, saved: Outcome) -> list[Path]:
    """Return a saved result's inputs that lie in a folder: beside its study, or under their name and hash."""
    hashes = saved.study.sha256
    has_study = saved.study.text is not None and os.path.isfile(folder / next(iter(hashes), ""))
    inputs = [folder / name.replace("\\", "/") for name in hashes] if has_study else []
    namesakes = {folder / PureWindowsPath(name).name: digest for name, digest in hashes.items()}
    return inputs + [path for path, digest in namesakes.items() if hash_of(path.resolve()) == digest]


def warn_of_writing(written: Written, page: Path) -> Path:
    """Give a Python warning for each file that was moved aside or not written, and return `page`."""
    for line in written.warnings:
        warnings.warn(line, stacklevel=3)
    return page


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result.json, or the folder that holds one."""
    file = Path(path) / RESULT if Path(path).is_dir() else Path(path)
    result = Result(read(file), inputs=[file.absolute()])
    result._saved_hash, result._folder, result._name = hash_of(file.resolve()), file.parent, os.fspath(path)
    return result


def compare(a: Result, b: Result) -> pd.DataFrame:
    """Two results side by side: a row for each factor and statistic of each pair of runs."""
    import pandas as pd

    from ..reporting.tables.comparison import comparison

    return pd.DataFrame(comparison(a._outcome, b._outcome))
