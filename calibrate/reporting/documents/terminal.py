"""Results as plain text."""

from __future__ import annotations

import io
import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from ..tables import explanation
from ..tables.by_label import beta_grids
from ..tables.changes import changes_table, effect_tables
from ..tables.comparison import comparison_tables
from ..tables.evidence import requested_tables
from ..tables.findings import answer_tables
from ..tables.fits import fit_lines, fit_tables
from ..tables.table import Table, clean
from ..tables.wording import aim_sentence, trust_sentence

if TYPE_CHECKING:
    from ...results.drafts import Comparison, Rerun
    from ...results.fits import FitOutcome
    from ...results.records import Outcome

_GRID_LINES, _AROUND_A_GRID = 24, 4  # lines for all the tables by label, and for the title and header of one


def render(items: Iterable[Table | str]) -> str:
    """A table that is wider than the terminal stays whole: a number must never be cut or folded."""
    width = min(shutil.get_terminal_size((100, 24)).columns if sys.stdout.isatty() else 110, 140)
    console = Console(file=io.StringIO(), width=10_000, color_system=None, force_jupyter=False)
    parts = []
    for item in items:
        if isinstance(item, str):
            parts.append("\n".join(textwrap.fill(line, width) for line in clean(item).strip().split("\n")))
            continue
        table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1), collapse_padding=True)
        for label, numeric in zip(item.header, item.numeric()):
            table.add_column(
                Text("\n".join(clean(label).rsplit(", ", 1)) if item.key == "shaded" else clean(label)),
                justify="right" if numeric else "left",
                max_width=None if numeric else 80,
                overflow="fold",
            )
        for row in item.text_rows():
            table.add_row(*map(Text, row))
        with console.capture() as captured:
            console.print(table)
        lines = [clean(item.title), *captured.get().splitlines(), textwrap.fill(item.note, width)]
        parts.append("\n".join(line.rstrip() for line in lines if line.strip()))
    return "\n\n".join(filter(None, parts))


def _explained(result: Outcome) -> Iterator[Table | str]:
    """The steps are prose, which reads better in paragraphs than in the cells of a table."""
    yield result.title
    for run in result.runs:
        assert run.explanation is not None
        yield f"This is {explanation.heading(run, run.explanation)}."
        for table in explanation.explanation_tables(run.explanation):
            if table.key == "worked-steps":
                yield from (steps for _, steps in table.rows)
            else:
                yield table


def _grids_that_fit(grids: Sequence[Table]) -> Sequence[Table]:
    """The first, and the others too if all are short."""
    return grids if sum(len(grid.rows) + _AROUND_A_GRID for grid in grids) <= _GRID_LINES else grids[:1]


def result_text(result: Outcome, rest: str = "The method report() writes") -> str:
    """`rest` begins the sentence that says where to find what is left out."""
    if result.command == "explain":
        return render(_explained(result))
    runs = result.runs
    items: list[Table | str] = [result.title, " ".join(result.description.split()), *answer_tables(result)]
    shown = runs if len(runs) <= 3 else [runs[i] for i in result.featured_indices]
    grids = beta_grids(shown)
    items += (printed := _grids_that_fit(grids))
    items += [table for run in shown for table in requested_tables(run)]
    if runs[0].model_calls is not None:
        items.append(f"Python models were evaluated at {sum(run.model_calls or 0 for run in runs):,} points.")
    if result.command != "moments":  # the tables' titles have the target
        stated = result.command == "design-values" or any(run.governs for run in runs)
        items.append(f"{aim_sentence(result) * stated} {trust_sentence(result)}")
    if more := len(grids) - len(printed):
        left_out = f"β by label for {more} more run{'s' * (more > 1)}, the evidence and every component"
        items[-1] = f"{items[-1]}\n{rest} the rest: {left_out}."
    return render(items)


def comparison_text(record: Comparison) -> str:
    changes = record.changes or []
    inputs = changes_table(changes) if changes else "Their inputs are the same." * (record.changes is not None)
    return render(
        [
            f"A: {record.a}\nB: {record.b}",
            *comparison_tables(record.rows),
            inputs,
            *effect_tables(changes, record.moves),
        ]
    )


def rerun_text(record: Rerun, folder: str, is_calibration: bool) -> str:
    what = "factors" if is_calibration else "figures"
    verdict = f"The {what} agree with the saved ones" if record.agrees else f"The {what} differ from the saved ones"
    within = "0.02 % and any error of sampling" if is_calibration else "0.002"
    changed = "".join(f"{path} has changed since the result was made.\n" for path in record.changed)
    closing = f"{verdict}, {'within' if record.agrees else 'by more than'} {within}."
    return render(
        [
            f"{changed}{folder} was solved again from its inputs.",
            *comparison_tables(record.rows, ("saved", "now")),
            closing,
        ]
    )


def fit_text(record: FitOutcome) -> str:
    return render(fit_tables(record)) + "\n\nTo paste into a study:\n" + clean("\n".join(fit_lines(record)))
