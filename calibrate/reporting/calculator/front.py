"""The sheet that a committee member sees: the factors to type, and what they give."""

import math
from collections.abc import Mapping
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ...results import calculator as keys
from ...results.calculator import Calculator
from ...results.records import Outcome, Run
from ..figures.drawing import COLOURS
from ..tables import wording
from ..tables.measures import change_note
from ..tables.stages import answer_stage, has_betas_today, stages, today_note
from ..tables.table import SHADE_STEPS, case_text, show, unique
from .book import HEADER, Book, put, put_formula
from .checks import EMPTIED, FAILED, Checks
from .components import Components
from .names import OBJECTIVE, defined_names, spelt, target_name
from .summary import Measure, Sums

_SHEET, _OUTSIDE = "calculator", "out of range"
_BAD_FACTOR = "A factor is outside its valid range, or is no number."
_BAD_TARGET = "The target is outside its valid range, or is no number."
_BROKEN_LIMIT = "Your factors break one of the study's limits, which are listed below."
_TARGET_REACH = 5  # in β, to either side of the study's; it only catches a slip such as 38 for 3.8
_EDITED = "Rows or numbers that the formulas need have been changed. Undo that, or open the file as you received it."
_FIRST_FACTOR = 6  # its row, from 0
_INPUT = {"bg_color": "#FFF7CC", "border": 1, "num_format": "0.000", "bold": True}
_ALARM = {"font_color": "#B34700", "bold": True}
_SHADES = (("#FDEEE0", "#F8CFA8", "#EEA468"), ("#E4F0F8", "#BCDAEE", "#88BDE0"))  # below and above, as in the report
_BARS, _LINE_LENGTH = 12, 130  # the bars of the chart, and the characters in a line of the notes


def write_calculator(
    result: Outcome, calculator: Calculator, path: Path, proposed: Mapping[str, float] | None = None
) -> None:
    """Write calculator.xlsx. Its yellow input cells start at the `proposed` factors, or else at the run's."""
    book = Book(path)
    front = _Front(book, result, calculator, proposed)
    front.components.write(book, front.typed_factors)
    front.write()
    front.components.add_checks(front.checks, front.typed_factors)
    front.checks.write(book)
    book.file.close()


def _betas_today(run: Run) -> dict[str, Any]:
    """Return the columns of today's β and weights for the chart.

    They are empty unless each component has a partner in the baseline.
    """
    blocks = (run.blocks or []) if has_betas_today(run) else []
    paths = {keys.BETA: ("beta_start",), keys.WEIGHT: ("weight",)}
    return {key: np.concatenate([[], *(block.columns[path] for block in blocks)]) for key, path in paths.items()}


class _Front:
    """The first sheet, which is written from top to bottom. `row` is the last row written, counted from 0."""

    def __init__(
        self, book: Book, result: Outcome, calculator: Calculator, proposed: Mapping[str, float] | None
    ) -> None:
        self.book, self.result, self.run, self.calculator = book, result, result.featured, calculator
        self.sheet, self.row = book.file.add_worksheet(_SHEET), 0
        self.names = defined_names(calculator.ranges)
        self.cells = {factor: f"{_SHEET}!$B${_FIRST_FACTOR + i}" for i, factor in enumerate(self.names, 1)}
        # LibreOffice reads a point in a name as the end of a sheet's name.
        inputs = {factor: self.cells[factor] if "." in name else name for factor, name in self.names.items()}
        self.has_one_target = self.run.target is not None and not self.run.has_several_targets
        #: The study's one target, or 0 where it has several: the cell then holds what is added to each of them.
        self.study_target = (self.run.target and self.has_one_target and self.run.target.mean) or 0.0
        self.target_name = target_name(self.names.values(), is_shift=not self.has_one_target)
        target_change = f"({self.target_name}-({self.study_target!r}))" if calculator.has_target_cell else "0"
        self.components = Components(calculator, inputs, target_change)
        self.sums = Sums(self.components)
        self.stages = {name: stage.factors for name, stage in stages(self.run).items()}
        self.stages |= {"proposed": dict(proposed)} if proposed else {}
        self.typed_factors, self.checks = proposed or answer_stage(self.run).factors, Checks()
        self.saved_columns = self.components.at(self.typed_factors)
        #: A baseline may have other rules and components than these cells, so its figures come from the result.
        self.baseline = self.run.today if self.run.baseline not in (None, self.run.case.get("scenario")) else None
        self.stage_columns = {
            name: _betas_today(self.run) if name == "today" and self.baseline else self.components.at(factors)
            for name, factors in self.stages.items()
        }

    def write(self) -> None:
        """Write the title and every section of the sheet."""
        sheet, case = self.sheet, case_text(wording.run_label(self.run))
        sheet.hide_gridlines(2)
        sheet.set_column(0, 0, 30)
        sheet.set_column(1, 40, 12)
        sheet.set_paper(9)  # A4
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        put(sheet, 0, 0, self.result.title or self.result.study.name, self.book.look(bold=True, font_size=14))
        put(sheet, 1, 0, f"For {case}. " * bool(case) + wording.aim_sentence(self.result.having(runs=[self.run])))
        put(sheet, 2, 0, "Type into the yellow cells. Everything under “yours”, the table and the chart follow them.")
        self._factors()
        self._measures()
        self._limits()
        self._table_by_label()
        self._chart()
        self._notes()

    def _header(self, *labels: str) -> None:
        """Start a section with a row of headers, after one empty row."""
        self.row += 2
        for column, label in enumerate(labels):
            put(self.sheet, self.row, column, label, self.book.look(**HEADER, align="right" if column else "left"))

    def _factors(self) -> None:
        """Write a row for each factor and for the target, and above them the alarms for bad inputs and edits."""
        self.row, number_look = _FIRST_FACTOR - 3, self.book.look(num_format="0.000")
        self._header("factor", "yours", *self.stages, "valid from", "valid to", "")
        flag_column = 4 + len(self.stages)
        for factor, (low, high) in self.calculator.ranges.items():
            self.row += 1
            put(self.sheet, self.row, 0, factor)
            put(self.sheet, self.row, 1, self.typed_factors[factor], self.book.look(**_INPUT))
            for column, value in enumerate(
                [*(stage_factors.get(factor) for stage_factors in self.stages.values()), low, high], 2
            ):
                put(self.sheet, self.row, column, value, number_look)
            self._flag_range(flag_column, self._bound_test(factor))
            self.book.file.define_name(self.names[factor], f"={self.cells[factor]}")
            self.checks.add_label(f"{_SHEET}!$A${self.row + 1}", factor)

        for column, factors in enumerate(self.stages.values(), 2):
            cells = f"{_SHEET}!${'ABCDEFGHI'[column]}${_FIRST_FACTOR + 1}:${'ABCDEFGHI'[column]}${self.row + 1}"
            terms = np.nan_to_num([i * factors.get(name, 0) for i, name in enumerate(self.calculator.ranges, 1)])
            self.checks.add_sum(
                "the order of the factors", f"SUMPRODUCT(ROW({cells})-ROW({_SHEET}!$A${_FIRST_FACTOR}),{cells})", terms
            )

        letter = "ABCDEFGHI"[flag_column]
        flags = f"{letter}{_FIRST_FACTOR + 1}:{letter}{self.row + 1}"
        otherwise = '""'
        if self.calculator.has_target_cell:
            self._target(flag_column)
            otherwise = f'IF({letter}{self.row + 1}="","","{_BAD_TARGET}")'
        alarm = f'IF({FAILED}>0,"{_EDITED}",IF(COUNTIF({flags},"{_OUTSIDE}")=0,{otherwise},"{_BAD_FACTOR}"))'
        put_formula(self.sheet, 3, 1, alarm, "", self.book.look(**_ALARM))
        put_formula(self.sheet, 4, 1, f'IF(AND({EMPTIED}>0,{FAILED}=0),"{_EDITED}","")', "", self.book.look(**_ALARM))

    def _flag_range(self, column: int, otherwise: tuple[str, str] = ('""', "")) -> None:
        """Flag this row's number if it is outside its valid range. `otherwise` is a formula and its value."""
        cell, start, end = (f"{'ABCDEFGHI'[place]}{self.row + 1}" for place in (1, column - 2, column - 1))
        test = f'IF(ISNUMBER({cell}),IF(AND({cell}>={start},{cell}<={end}),{otherwise[0]},"{_OUTSIDE}"),"{_OUTSIDE}")'
        put_formula(self.sheet, self.row, column, test, otherwise[1], self.book.look(**_ALARM))

    def _bound_test(self, name: str) -> tuple[str, str]:
        """Return a formula that flags this row's free factor beyond the study's bounds, and its value at the start."""
        factor, cell = self.result.inputs_of(self.run).factors[name], f"B{self.row + 1}"
        formula, saved_value = '""', ""
        for bound, sign, words in ((factor.min, "<", "below its min"), (factor.max, ">", "above its max")):
            if factor.free and bound is not None:
                formula = f'IF({cell}{sign}{bound!r},"{words}",{formula})'
                saved_value = (
                    words
                    if (self.typed_factors[name] < bound if sign == "<" else self.typed_factors[name] > bound)
                    else saved_value
                )
        return formula, saved_value

    def _target(self, flag_column: int) -> None:
        """Write the row in which a reader types another target."""
        self.row += 1
        label, target = "target β" if self.has_one_target else "added to every target β", self.study_target
        put(self.sheet, self.row, 0, label)
        put(self.sheet, self.row, 1, target, self.book.look(**_INPUT))
        for column, value in enumerate(
            [*[target] * len(self.stages), target - _TARGET_REACH, target + _TARGET_REACH], 2
        ):
            put(self.sheet, self.row, column, value, self.book.look(num_format="0.000"))
        self._flag_range(flag_column)
        self.book.file.define_name(self.target_name, f"={_SHEET}!$B${self.row + 1}")
        self.checks.add_label(f"{_SHEET}!$A${self.row + 1}", label)

    def _limits(self) -> None:
        """Write each limit with the margin that the typed factors leave, and a warning if one is broken."""
        if not self.calculator.limits:
            return
        self._header("the study's limits", "your margin", "")
        first, verdicts = self.row + 2, []
        for limit in self.calculator.limits:
            self.row += 1
            put(self.sheet, self.row, 0, limit.label, self.book.look(text_wrap=True))
            self.checks.add_label(f"{_SHEET}!$A${self.row + 1}", limit.label)
            margin, cell = limit.margin(self.typed_factors, self.saved_columns), f"B{self.row + 1}"
            self._write_live_value(
                1, Measure("", self.sums.margin_of(limit), partial(limit.margin, self.typed_factors), "General")
            )
            verdicts.append(
                "broken" if margin < -limit.tolerance else "met" if margin > limit.tolerance else "at the limit"
            )
            test = f'IF({cell}<-{limit.tolerance:.6E},"broken",IF({cell}>{limit.tolerance:.6E},"met","at the limit"))'
            put_formula(
                self.sheet, self.row, 2, f'IF(ISNUMBER({cell}),{test},"")', verdicts[-1], self.book.look(bold=True)
            )
        warning = f'IF(COUNTIF(C{first}:C{self.row + 1},"broken")>0,"{_BROKEN_LIMIT}","")'
        put_formula(self.sheet, 4, 2, warning, _BROKEN_LIMIT * ("broken" in verdicts), self.book.look(**_ALARM))

    def _write_live_value(self, column: int, measure: Measure, **look: Any) -> None:
        """Write a measure's formula into this row, unless it has no finite value. It shows words during an alarm."""
        formula = f'IF({FAILED}+{EMPTIED}>0,"see above",IF($B$4="",{measure.formula},"{_OUTSIDE}"))'
        number_format = measure.number_format
        if np.isfinite(saved_value := measure.value(self.saved_columns)):
            put_formula(
                self.sheet,
                self.row,
                column,
                formula,
                saved_value,
                self.book.look(num_format=number_format, align="right", **look),
            )

    def _beside_the_stages(self, label: str, measure: Measure) -> None:
        """Write a row with a measure at the typed factors, followed by its value at each stage."""
        self.row += 1
        put(self.sheet, self.row, 0, label)
        self._write_live_value(1, measure, bold=True)
        for column, (name, values) in enumerate(self.stage_columns.items(), 2):
            baseline = self.baseline if name == "today" else None
            if baseline and measure.label:
                figure = measure.recorded(baseline)
            else:
                figure = measure.value(values) if values[keys.WEIGHT].size else None
            put(self.sheet, self.row, column, figure, self.book.look(num_format=measure.number_format))

    def _measures(self) -> None:
        """Write the section with the statistics of β, the objective and the changes in the designs."""
        self._header("what they give", "yours", *self.stages)
        measures = list(self.sums.measures(self.run))
        if all(measure.name != OBJECTIVE for measure in measures):
            measures.append(Measure("objective", "", lambda _: math.nan, name=OBJECTIVE))
        for measure in measures:
            self._beside_the_stages(measure.label, measure)
            if not measure.formula:
                put(self.sheet, self.row, 1, "left out", self.book.look(align="right"))
            if measure.name:
                self.book.file.define_name(measure.name, f"={_SHEET}!$B${self.row + 1}")
                self.checks.add_label(f"{_SHEET}!$A${self.row + 1}", measure.label)

    def _table_by_label(self) -> None:
        """Write the table of mean β by label. With a single target, it is shaded by the distance from that."""
        if not (cells := {tuple(labels): number for number, labels in enumerate(self.calculator.cells, 1)}):
            return
        column_labels = unique(labels[1:] for labels in cells)
        title = f"your mean β by {' and '.join(self.calculator.by)}"
        self._header(title, *(show(labels[0]) if labels else "yours" for labels in column_labels))
        self.sheet.set_row(self.row, 32)
        first = self.row + 1
        for row_label in unique(labels[0] for labels in cells):
            self.row += 1
            put(self.sheet, self.row, 0, show(row_label))
            self.checks.add_label(f"{_SHEET}!$A${self.row + 1}", show(row_label))
            for column, other_labels in enumerate(column_labels, 1):
                if (row_label, *other_labels) in cells:
                    self._write_live_value(column, self.sums.of_cell(cells[row_label, *other_labels]))

        target = self.run.target
        centre = self.target_name if self.calculator.has_target_cell and self.has_one_target else target and target.mean
        for side, shades in zip((-1, 1), _SHADES) if target and target.min == target.max else ():
            for step, shade in reversed(list(zip(SHADE_STEPS, shades))):
                test = f"=IF(ISNUMBER(B{first + 1}),(B{first + 1}-({centre}))*({side})>{step},FALSE)"
                rule = {
                    "type": "formula",
                    "criteria": test,
                    "format": self.book.look(bg_color=shade),
                    "stop_if_true": True,
                }
                self.sheet.conditional_format(first, 1, self.row, len(column_labels), rule)

    def _chart(self) -> None:
        """Write the weights of the components by interval of β, and a bar chart of them beside today's."""
        betas = np.concatenate(
            [columns[keys.BETA][columns[keys.WEIGHT] > 0] for columns in self.stage_columns.values()]
        )
        step = next((width for width in (0.1, 0.2, 0.25, 0.5, 1) if width * (_BARS - 3) >= np.ptp(betas)), 2)
        lowest = round((betas.min() + betas.max()) / 2 / step) - _BARS // 2
        edges = [-math.inf, *(round(step * (lowest + i), 2) for i in range(1, _BARS)), math.inf]
        self._header("weight by β", "yours", *self.stages)
        header_row = self.row
        for low, high in pairwise(edges):
            label = (
                f"below {high:g}"
                if math.isinf(low)
                else f"from {low:g}"
                if math.isinf(high)
                else f"{low:g} to {high:g}"
            )
            self._beside_the_stages(label, self.sums.between(low, high))

        chart = self.book.file.add_chart({"type": "column"})
        for column, colour in ((2, "#AAAAAA"), (1, COLOURS[0])):
            cells = {
                "categories": [_SHEET, header_row + 1, 0, self.row, 0],
                "values": [_SHEET, header_row + 1, column, self.row, column],
            }
            chart.add_series(cells | {"name": [_SHEET, header_row, column], "fill": {"color": colour}, "gap": 60})
        chart.set_title({"name": "The distribution of β", "name_font": {"size": 12}})
        chart.set_x_axis({"name": "reliability index β", "num_font": {"rotation": -45}})
        chart.set_y_axis(
            {"name": "weight", "num_format": "0%", "major_gridlines": {"visible": True, "line": {"color": "#E6E6E6"}}}
        )
        chart.set_legend({"position": "top"})
        chart.set_size({"width": 560, "height": 380})
        chart_column = max(5 + len(self.stages), len({tuple(labels[1:]) for labels in self.calculator.cells}) + 2)
        self.sheet.insert_chart(_FIRST_FACTOR - 1, chart_column, chart)

    def _notes(self) -> None:
        """Write the notes and warnings at the foot of the sheet."""
        single_run_result = self.result.having(runs=[self.run])
        renamings = [f"{factor} is {name}" for factor, name in self.names.items() if name != spelt(factor)]
        notes = [
            "The sheet “components” sizes each component by the code's rule, and reads its β from the sheet “tables”. "
            "Within the valid ranges that is within 0.01 of calibrate's own β. Outside them, none is shown. "
            "You may sort and filter the components by the arrows in their header. All of them still count.",
            wording.trust_sentence(single_run_result),
            today_note(self.result) if self.run.baseline else "",
            change_note([self.run]) or "The change in a design variable is its weighted mean against today's.",
            *self.calculator.remarks,
            *[f"In formulas, {', '.join(renamings)}."] * bool(renamings),
            self.result.description,
            *(f"Warning: {line}." for line in wording.warning_lines(single_run_result)),
        ]
        self.row += 1
        for note in filter(None, notes):
            self.row += 1
            self.sheet.merge_range(self.row, 0, self.row, 8, "", self.book.look())
            put(self.sheet, self.row, 0, " ".join(note.split()), self.book.look(text_wrap=True, valign="top"))
            self.sheet.set_row(self.row, min(15 * math.ceil(len(note) / _LINE_LENGTH) + 3, 400))
