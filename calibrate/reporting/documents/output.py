"""Everything that `--out` writes."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...errors import CalibrateError, InputError
from ...results.calculator import Calculator
from ...results.format import read, strict, write
from ...study.file.copies import FOLDER, Copies
from ..calculator.front import write_calculator
from ..explorer.page import explorer_page
from ..figures import gallery
from ..figures.canvas import Picture
from ..figures.waterfall import waterfalls
from ..tables import basis, by_label, calibrated, evidence, findings, fits, frames, maps, measures, wording
from ..tables.code_tables import code_tables
from ..tables.table import Table, case_text, unique
from . import latex, page, plain_text
from .file_names import (
    COMPARISON,
    COMPARISON_PAGE,
    EXPLORER,
    FIT,
    FIT_PAGE,
    FIT_TABLE,
    REPORT,
    RESULT,
    WORD,
    result_files,
)
from .folder import Output, Written, free_names, publish
from .workbook import LongRows, Sheet, write_workbook, xml_cells

if TYPE_CHECKING:
    from ...results.drafts import Comparison
    from ...results.fits import FitOutcome
    from ...results.records import Explorer, Outcome

#: Above this many components, the workbook leaves α and the design points to components.csv.
_FULL_WORKBOOK = 20_000
_MOST_GRIDS = 20  # sheets of β by label; result.json has them all
Writers = dict[str, Callable[[Path], object]]
OnStage = Callable[[str], object]  # is told what is being done


def _records(records: Sequence[dict[str, Any]]) -> tuple[list[str], list[list[Any]]]:
    """Return the header and the rows of a table that has a row for each record."""
    header = unique(key for record in records for key in record)
    return header, [[record.get(key) for key in header] for record in records]


def factors_markdown(result: Outcome, tables: Sequence[Table]) -> str:
    """Return factors.md: the title, the aim, the tables and the warnings."""
    text = plain_text.markdown_text
    parts = [
        f"# {text(result.title)}\n" * bool(result.title),
        f"{text(result.description)}\n" * bool(result.description),
    ]
    parts += [f"{text(wording.aim_sentence(result))} {text(wording.trust_sentence(result))}\n"] * (
        result.command != "moments"
    )
    warnings = "".join(f"- Warning: {text(line)}\n" for line in wording.warning_lines(result))
    return "\n".join(filter(None, [*parts, *map(plain_text.markdown, tables), warnings]))


def _factor_rows(result: Outcome) -> tuple[list[str], list[list[Any]]]:
    """Return the header and the rows of factors.csv."""
    if result.command not in ("design-values", "moments"):
        return _records(frames.factor_records(result.runs))
    table = findings.factor_tables(result)[0]
    return list(table.header), [[getattr(cell, "value", cell) for cell in row] for row in table.rows]


def _factor_sheet(result: Outcome) -> Sheet:
    """Return the workbook's sheet of factors, without the members of any map."""
    header, rows = _factor_rows(result)
    if any(result.inputs_of(run).maps for run in result.runs):  # a sheet has no room for a column for each
        columns = [i for i, name in enumerate(header) if "[" not in name or name in result.free]
        header, rows = [header[i] for i in columns], [[row[i] for i in columns] for row in rows]
    return "moments" if result.command == "moments" else "factors", header, rows


def _column_names(blocks: Any) -> list[str]:
    return unique(name for _, columns in blocks for name in columns)


def sheets(result: Outcome, blocks: Any) -> Iterator[Sheet]:
    """Yield the sheets of results.xlsx. `blocks` are the components' columns."""
    runs, names = result.runs, _column_names(blocks)
    featured_run = result.featured
    about = [
        ["title", result.title],
        ["description", result.description],
        ["command", result.command],
    ]
    about += [["evidence sheets are for", case_text(wording.run_label(featured_run))]] * (len(runs) > 1)
    about += [["warning", line] for line in wording.warning_lines(result)]
    if sum(size for size, _ in blocks) > _FULL_WORKBOOK:
        names = [name for name in names if name.count(".") < 2]
        about.append(
            ["note", "α and the design points of so many components are only in components.csv and result.json"]
        )
    sheet_names: list[str] = []
    for number, table in enumerate(code_tables(result), 1):
        about.append([f"table {number}", f"{table.title}. {table.note}"])
        yield f"table {number}", [table.title, *[""] * (len(table.header) - 1)], [table.header, *table.rows]
    yield _factor_sheet(result)
    if members := list(maps.member_records(result)):
        yield "members", *_records(members)
    yield (
        "components",
        names,
        LongRows(sum(size for size, _ in blocks), frames.component_texts(blocks, names, xml_cells)),
    )
    tables = (
        [calibrated.proposal(result, featured_run), measures.before_after(featured_run)]
        if featured_run.start
        else findings.factor_tables(result)[1 + len(code_tables(result)) :]
    )
    for table in [
        *tables,
        *by_label.beta_grids(runs[:_MOST_GRIDS]),
        *evidence.evidence_tables(featured_run),
        *basis.basis_tables(result),
    ]:
        sheet_names.append(key := "beta by label" if table.key == "shaded" else table.key)
        yield key + f" {sheet_names.count(key)}" * (sheet_names.count(key) > 1), table.header, table.rows
    yield "about", ["item", "text"], about


def _tables_to_paste(result: Outcome) -> list[Table]:
    return findings.factor_tables(result) + by_label.beta_grids([result.runs[i] for i in result.featured_indices])


def factors_latex(result: Outcome) -> str:
    """Return factors.tex: the tables of factors, with the warnings."""
    remarks = [result.description, *(f"Warning: {line}." for line in wording.warning_lines(result))]
    return latex.document(_tables_to_paste(result), f"{result.title}: " * bool(result.title), remarks)


def _text_file(make: Callable[[], str]) -> Callable[[Path], object]:
    return lambda path: path.write_text(make(), encoding="utf-8")


def _write_json(result: Outcome, path: Path) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.writelines(write(result))


def _write_explorer(result: Outcome, path: Path) -> None:
    if result.explorer is not None and result.explorer.refused:
        raise CalibrateError(result.explorer.refused)
    path.write_text(explorer_page(result), encoding="utf-8")


def _write_word(contents: page.Contents, path: Path) -> None:
    from .word import write_word

    write_word(contents, path)


def _write_copy(content: Callable[[], bytes], path: Path) -> None:
    path.write_bytes(content())


def _write_components(blocks: Any, path: Path) -> None:
    names = _column_names(blocks)
    plain_text.write_long_csv(path, names, frames.component_texts(blocks, names, plain_text.csv_cells))


def _picture_files(pictures: Sequence[Picture]) -> Writers:
    return {
        f"figures/{picture.name}.{suffix}": partial(Path.write_bytes, data=content)
        for picture in pictures
        for suffix, content in (("svg", picture.svg), ("png", picture.png))
    }


def _names_for(result: Outcome, *, will_explore: bool = False) -> list[str]:
    """Return the files that a result has, besides its figures and the copies of its inputs."""
    calculator = result.featured.calculator
    return result_files(
        result.command,
        has_members=any(run.verdicts or result.inputs_of(run).maps for run in result.runs),
        has_components=any(run.blocks for run in result.runs),
        has_calculator=bool(calculator and calculator.parts),
        has_explorer=will_explore or bool(result.explorer and result.explorer.scenarios),
    )


def _figures_in(folder: Path, *, of_fit: bool) -> list[str]:
    """Return the files in a folder that are named like the figures of a fit, or like those of a result."""
    names = [path.name for path in folder.glob("figures/*") if re.fullmatch(gallery.FILE_PATTERN, path.name)]
    return [f"figures/{name}" for name in names if name.startswith(("probability", "record", "model")) == of_fit]


def _files_of_result_in(folder: Path) -> list[str]:
    """Return the files that a release without a ledger wrote beside its result.json."""
    try:
        earlier = read(folder / RESULT)
    except InputError:
        return []
    return [name for name in _names_for(earlier) if name != WORD] + _figures_in(folder, of_fit=False)


def _announced(on_stage: OnStage, name: str, write: Callable[[Path], object], path: Path) -> None:
    on_stage(f"writing {name}")
    write(path)


def write_all(
    result: Outcome,
    folder: Path,
    inputs: Collection[Path],
    on_stage: OnStage,
    copies: Copies | None,
    *,
    with_json: bool = True,
    explorer: Callable[[], Explorer] | None = None,
) -> Written:
    """Write every file of a result into a folder. `inputs` are the files that the result was made from.

    Without its JSON, the folder keeps its inputs/ too. If the explorer is still being solved, `explorer` waits for it.
    """

    def whole_result() -> Outcome:
        return result.having(explorer=explorer()) if explorer else result

    blocks, calculator = cache(partial(frames.all_columns, result.runs)), result.featured.calculator
    pictures, troubles = gallery.pictures(result, lambda count: on_stage(f"drawing figure {count + 1}"))
    writer_by_name: Writers = {
        RESULT: lambda path: _write_json(whole_result(), path),
        EXPLORER: lambda path: _write_explorer(whole_result(), path),
        REPORT: _text_file(partial(page.report, result, pictures)),
        WORD: lambda path: _write_word(page.contents(result, pictures), path),
        "factors.csv": lambda path: plain_text.write_csv(path, *_factor_rows(result)),
        "factors.md": _text_file(lambda: factors_markdown(result, _tables_to_paste(result))),
        "factors.tex": _text_file(partial(factors_latex, result)),
        "members.csv": lambda path: plain_text.write_csv(path, *_records(list(maps.member_records(result)))),
        "components.csv": lambda path: _write_components(blocks(), path),
        "results.xlsx": lambda path: write_workbook(path, sheets(result, blocks())),
        "calculator.xlsx": lambda path: write_calculator(result, calculator or Calculator(), path),
    }
    writers: Writers = {
        name: partial(_announced, on_stage, name, writer_by_name[name])
        for name in _names_for(result, will_explore=explorer is not None)
        if with_json or name != RESULT
    }
    for name, content in copies.to_write(free_names(folder, "result", inputs)).items() if copies else ():
        writers[name] = partial(_write_copy, content)
    names_to_keep = () if with_json else (f"{FOLDER}/",)
    output = Output("result", RESULT, writers | _picture_files(pictures), _files_of_result_in, names_to_keep)
    written = publish(folder, output, inputs)
    return Written(written.names, troubles + written.warnings)


def write_comparison(record: Comparison, folder: Path, inputs: Collection[Path]) -> Written:
    """Write the page and the JSON of a comparison of two drafts."""
    pictures = cache(partial(waterfalls, record.changes or [], record.moves))
    writers: Writers = {
        COMPARISON: _text_file(lambda: json.dumps(strict(record), indent=1) + "\n"),
        COMPARISON_PAGE: _text_file(lambda: page.comparison_page(record, pictures())),
    }
    return publish(folder, Output("comparison", COMPARISON, writers, lambda _: ()), inputs)


def write_fit(result: FitOutcome, folder: Path, inputs: Collection[Path]) -> Written:
    """Write the page, the table, the figures and the JSON of a fit."""
    pictures, troubles = gallery.fit_pictures(result)
    writers: Writers = {
        FIT: _text_file(lambda: json.dumps(strict(result), indent=1) + "\n"),
        FIT_TABLE: lambda path: plain_text.write_csv(path, *_records(fits.fit_rows(result))),
        FIT_PAGE: _text_file(partial(page.fit_report, result, pictures)),
    }
    output = Output("fit", FIT, writers | _picture_files(pictures), partial(_figures_in, of_fit=True))
    written = publish(folder, output, inputs)
    return Written(written.names, troubles + written.warnings)
