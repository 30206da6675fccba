"""Everything that `--out` writes."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...results.format import strict, write
from ..calculator.front import write_calculator
from ..figures import gallery
from ..figures.canvas import Picture
from ..tables import basis, calibrated, evidence, findings, fits, frames, maps, wording
from ..tables.table import Table, case_text, unique
from . import latex, page, plain_text
from .folder import RESULT_FILES, check_writable, staged
from .workbook import LongRows, Sheet, write_workbook, xml_cells

if TYPE_CHECKING:
    from ...results.fits import FitOutcome
    from ...results.records import Outcome

#: Above this many components, the workbook leaves α and the design points to components.csv.
_FULL_WORKBOOK = 20_000
_MOST_GRIDS = 20  # sheets of β by label; result.json has them all


def _records(records: Sequence[dict[str, Any]]) -> tuple[list[str], list[list[Any]]]:
    header = unique(key for record in records for key in record)
    return header, [[record.get(key) for key in header] for record in records]


def _write_pictures(draft: Path, pictures: Sequence[Picture]) -> None:
    (draft / "figures").mkdir()
    for picture in pictures:
        (draft / "figures" / f"{picture.name}.svg").write_bytes(picture.svg)
        (draft / "figures" / f"{picture.name}.png").write_bytes(picture.png)


def _figures(folder: Path, *, of_fit: bool) -> list[Path]:
    files = [path for path in folder.glob("figures/*") if re.fullmatch(gallery.FILE_PATTERN, path.name)]
    return [path for path in files if path.name.startswith(("probability", "record", "model")) == of_fit]


def factors_markdown(result: Outcome, tables: Sequence[Table]) -> str:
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
    if result.command not in ("design-values", "moments"):
        return _records(frames.factor_records(result.runs))
    table = findings.factor_tables(result)[0]
    return list(table.header), [[getattr(cell, "value", cell) for cell in row] for row in table.rows]


def _factor_sheet(result: Outcome) -> Sheet:
    header, rows = _factor_rows(result)
    if any(result.inputs_of(run).maps for run in result.runs):  # a sheet has no room for a column for each
        kept = [i for i, name in enumerate(header) if "[" not in name or name in result.free]
        header, rows = [header[i] for i in kept], [[row[i] for i in kept] for row in rows]
    return "moments" if result.command == "moments" else "factors", header, rows


def _column_names(blocks: Any) -> list[str]:
    return unique(name for _, columns in blocks for name in columns)


def sheets(result: Outcome, blocks: Any) -> Iterator[Sheet]:
    """Of results.xlsx. `blocks` are the components' columns."""
    runs, names = result.runs, _column_names(blocks)
    shown = result.featured
    about = [
        ["title", result.title],
        ["description", result.description],
        ["command", result.command],
    ]
    about += [["evidence sheets are for", case_text(shown.case)]] * (len(runs) > 1)
    about += [["warning", line] for line in wording.warning_lines(result)]
    if sum(size for size, _ in blocks) > _FULL_WORKBOOK:
        names = [name for name in names if name.count(".") < 2]
        about.append(
            ["note", "α and the design points of so many components are only in components.csv and result.json"]
        )
    taken: list[str] = []
    yield _factor_sheet(result)
    if members := list(maps.member_records(result)):
        yield "members", *_records(members)
    yield (
        "components",
        names,
        LongRows(sum(size for size, _ in blocks), frames.component_texts(blocks, names, xml_cells)),
    )
    tables = (
        [calibrated.proposal(result, shown), calibrated.before_after(shown)]
        if shown.start
        else findings.factor_tables(result)[1:]
    )
    for table in [
        *tables,
        *findings.beta_grids(runs[:_MOST_GRIDS]),
        *evidence.evidence_tables(shown),
        *basis.basis_tables(result),
    ]:
        taken.append(key := "beta by label" if table.key == "shaded" else table.key)
        yield key + f" {taken.count(key)}" * (taken.count(key) > 1), table.header, table.rows
    yield "about", ["item", "text"], about


def write_tables(result: Outcome, folder: Path) -> None:
    """The factor tables, to paste into a document."""
    tables = findings.factor_tables(result) + findings.beta_grids([result.runs[i] for i in result.featured_indices])
    remarks = [result.description, *(f"Warning: {line}." for line in wording.warning_lines(result))]
    (folder / "factors.md").write_text(factors_markdown(result, tables), encoding="utf-8")
    text = latex.document(tables, f"{result.title}: " * bool(result.title), remarks)
    (folder / "factors.tex").write_text(text, encoding="utf-8")


def write_all(result: Outcome, folder: Path) -> tuple[Path, list[str]]:
    """Returns the page, and what went wrong in drawing its figures."""
    check_writable(folder)

    def outdated() -> list[Path]:
        """What an earlier result left, which must not be mistaken for part of this one."""
        earlier = [folder / name for name in RESULT_FILES if (folder / name).exists()] + _figures(folder, of_fit=False)
        return earlier if (folder / "result.json").exists() else []

    with staged(folder, outdated) as draft:
        with (draft / "result.json").open("w", encoding="utf-8") as file:
            file.writelines(write(result))
        if result.command != "moments":
            plain_text.write_csv(draft / "factors.csv", *_factor_rows(result))
            write_tables(result, draft)
        if members := list(maps.member_records(result)):
            plain_text.write_csv(draft / "members.csv", *_records(members))
        if blocks := frames.all_columns(result.runs):
            names = _column_names(blocks)
            parts = frames.component_texts(blocks, names, plain_text.csv_cells)
            plain_text.write_long_csv(draft / "components.csv", names, parts)
        write_workbook(draft / "results.xlsx", sheets(result, blocks))
        if (calculator := result.featured.calculator) and calculator.parts:
            write_calculator(result, calculator, draft / "calculator.xlsx")
        pictures, troubles = gallery.pictures(result)
        _write_pictures(draft, pictures)
        (draft / "report.html").write_text(page.report(result, pictures), encoding="utf-8")
    return folder / "report.html", troubles


def write_fit(result: FitOutcome, folder: Path) -> tuple[Path, list[str]]:
    """Under names of their own, so that a fit can share a folder with a calibration."""
    with staged(folder, lambda: _figures(folder, of_fit=True)) as draft:
        (draft / "fit.json").write_text(json.dumps(strict(result), indent=1) + "\n", encoding="utf-8")
        plain_text.write_csv(draft / "fit.csv", *_records(fits.fit_rows(result)))
        pictures, troubles = gallery.fit_pictures(result)
        _write_pictures(draft, pictures)
        (draft / "fit.html").write_text(page.fit_report(result, pictures), encoding="utf-8")
    return folder / "fit.html", troubles
