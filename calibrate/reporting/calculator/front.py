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
_BARS, _WIDTH = 12, 130  # of the chart; characters in a line of prose


def write_calculator(
    result: Outcome, calculator: Calculator, path: Path, proposed: Mapping[str, float] | None = None
) -> None:
    """The yellow cells start at the `proposed` factors, or else at the run's."""
    book = Book(path)
    front = _Front(book, result, calculator, proposed)
    front.components.write(book, front.typed)
    front.write()
    front.components.add_checks(front.checks, front.typed)
    front.checks.write(book)
    book.file.close()


def _betas_today(run: Run) -> dict[str, Any]:
    """For the chart. Empty unless each component has a partner in the baseline."""
    blocks = (run.blocks or []) if has_betas_today(run) else []
    paths = {keys.BETA: ("beta_start",), keys.WEIGHT: ("weight",)}
    return {key: np.concatenate([[], *(block.columns[path] for block in blocks)]) for key, path in paths.items()}


class _Front:
    def __init__(
        self, book: Book, result: Outcome, calculator: Calculator, proposed: Mapping[str, float] | None
    ) -> None:
        self.book, self.result, self.run, self.calculator = book, result, result.featured, calculator
        self.sheet, self.row = book.file.add_worksheet(_SHEET), 0
        self.names = defined_names(calculator.ranges)
        self.cells = {factor: f"{_SHEET}!$B${_FIRST_FACTOR + i}" for i, factor in enumerate(self.names, 1)}
        # LibreOffice reads a point in a name as the end of a sheet's name.
        inputs = {factor: self.cells[factor] if "." in name else name for factor, name in self.names.items()}
        #: The study's one target, or 0 where it has several: the cell then holds what is added to each of them.
        self.has_one_target = self.run.target is not None and not self.run.has_several_targets
        self.study_target = (self.run.target and self.has_one_target and self.run.target.mean) or 0.0
        self.target_name = target_name(self.names.values(), is_shift=not self.has_one_target)
        target_change = f"({self.target_name}-({self.study_target!r}))" if calculator.has_target_cell else "0"
        self.components = Components(calculator, inputs, target_change)
        self.sums = Sums(self.components)
        self.stages = {name: stage.factors for name, stage in stages(self.run).items()}
        self.stages |= {"proposed": dict(proposed)} if proposed else {}
        self.typed, self.checks = proposed or answer_stage(self.run).factors, Checks()
        self.saved = self.components.at(self.typed)
        #: A baseline may have other rules and components than these cells, so its figures come from the result.
        self.baseline = self.run.today if self.run.baseline not in (None, self.run.case.get("scenario")) else None
        self.of_stages = {
            name: _betas_today(self.run) if name == "today" and self.baseline else self.components.at(factors)
            for name, factors in self.stages.items()
        }

    def write(self) -> None:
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
        self.row += 2
        for column, label in enumerate(labels):
            put(self.sheet, self.row, column, label, self.book.look(**HEADER, align="right" if column else "left"))

    def _factors(self) -> None:
        self.row, plain = _FIRST_FACTOR - 3, self.book.look(num_format="0.000")
        self._header("factor", "yours", *self.stages, "valid from", "valid to", "")
        flag = 4 + len(self.stages)
        for factor, (low, high) in self.calculator.ranges.items():
            self.row += 1
            put(self.sheet, self.row, 0, factor)
            put(self.sheet, self.row, 1, self.typed[factor], self.book.look(**_INPUT))
            for column, value in enumerate([*(own.get(factor) for own in self.stages.values()), low, high], 2):
                put(self.sheet, self.row, column, value, plain)
            self._flag_range(flag, self._bound_test(factor))
            self.book.file.define_name(self.names[factor], f"={self.cells[factor]}")
            self.checks.add_label(f"{_SHEET}!$A${self.row + 1}", factor)

        for column, factors in enumerate(self.stages.values(), 2):
            cells = f"{_SHEET}!${'ABCDEFGHI'[column]}${_FIRST_FACTOR + 1}:${'ABCDEFGHI'[column]}${self.row + 1}"
            terms = np.nan_to_num([i * factors.get(name, 0) for i, name in enumerate(self.calculator.ranges, 1)])
            self.checks.add_sum(
                "the order of the factors", f"SUMPRODUCT(ROW({cells})-ROW({_SHEET}!$A${_FIRST_FACTOR}),{cells})", terms
            )

        letter = "ABCDEFGHI"[flag]
        flags = f"{letter}{_FIRST_FACTOR + 1}:{letter}{self.row + 1}"
        otherwise = '""'
        if self.calculator.has_target_cell:
            self._target(flag)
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
        formula, saved = '""', ""
        for bound, sign, words in ((factor.min, "<", "below its min"), (factor.max, ">", "above its max")):
            if factor.free and bound is not None:
                formula = f'IF({cell}{sign}{bound!r},"{words}",{formula})'
                saved = words if (self.typed[name] < bound if sign == "<" else self.typed[name] > bound) else saved
        return formula, saved

    def _target(self, flag: int) -> None:
        """Write the row in which a reader types another target."""
        self.row += 1
        label, target = "target β" if self.has_one_target else "added to every target β", self.study_target
        put(self.sheet, self.row, 0, label)
        put(self.sheet, self.row, 1, target, self.book.look(**_INPUT))
        for column, value in enumerate(
            [*[target] * len(self.stages), target - _TARGET_REACH, target + _TARGET_REACH], 2
        ):
            put(self.sheet, self.row, column, value, self.book.look(num_format="0.000"))
        self._flag_range(flag)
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
            margin, cell = limit.margin(self.typed, self.saved), f"B{self.row + 1}"
            self._live(1, Measure("", self.sums.margin_of(limit), partial(limit.margin, self.typed), "General"))
            verdicts.append(
                "broken" if margin < -limit.tolerance else "met" if margin > limit.tolerance else "at the limit"
            )
            test = f'IF({cell}<-{limit.tolerance:.6E},"broken",IF({cell}>{limit.tolerance:.6E},"met","at the limit"))'
            put_formula(
                self.sheet, self.row, 2, f'IF(ISNUMBER({cell}),{test},"")', verdicts[-1], self.book.look(bold=True)
            )
        warning = f'IF(COUNTIF(C{first}:C{self.row + 1},"broken")>0,"{_BROKEN_LIMIT}","")'
        put_formula(self.sheet, 4, 2, warning, _BROKEN_LIMIT * ("broken" in verdicts), self.book.look(**_ALARM))

    def _live(self, column: int, measure: Measure, **look: Any) -> None:
        formula = f'IF({FAILED}+{EMPTIED}>0,"see above",IF($B$4="",{measure.formula},"{_OUTSIDE}"))'
        form = measure.number_format
        if np.isfinite(saved := measure.value(self.saved)):
            put_formula(
                self.sheet, self.row, column, formula, saved, self.book.look(num_format=form, align="right", **look)
            )

    def _beside_the_stages(self, label: str, measure: Measure) -> None:
        self.row += 1
        put(self.sheet, self.row, 0, label)
        self._live(1, measure, bold=True)
        for column, (name, values) in enumerate(self.of_stages.items(), 2):
            baseline = self.baseline if name == "today" else None
            if baseline and measure.label:
                figure = measure.recorded(baseline)
            else:
                figure = measure.value(values) if values[keys.WEIGHT].size else None
            put(self.sheet, self.row, column, figure, self.book.look(num_format=measure.number_format))

    def _measures(self) -> None:
        self._header("what they give", "yours", *self.stages)
        measures = list(self.sums.measures(self.run))
        if all(own.name != OBJECTIVE for own in measures):
            measures.append(Measure("objective", "", lambda _: math.nan, name=OBJECTIVE))
        for measure in measures:
            self._beside_the_stages(measure.label, measure)
            if not measure.formula:
                put(self.sheet, self.row, 1, "left out", self.book.look(align="right"))
            if measure.name:
                self.book.file.define_name(measure.name, f"={_SHEET}!$B${self.row + 1}")
                self.checks.add_label(f"{_SHEET}!$A${self.row + 1}", measure.label)

    def _table_by_label(self) -> None:
        if not (cells := {tuple(own): number for number, own in enumerate(self.calculator.cells, 1)}):
            return
        across = unique(labels[1:] for labels in cells)
        title = f"your mean β by {' and '.join(self.calculator.by)}"
        self._header(title, *(show(own[0]) if own else "yours" for own in across))
        self.sheet.set_row(self.row, 32)
        first = self.row + 1
        for down in unique(labels[0] for labels in cells):
            self.row += 1
            put(self.sheet, self.row, 0, show(down))
            self.checks.add_label(f"{_SHEET}!$A${self.row + 1}", show(down))
            for column, rest in enumerate(across, 1):
                if (down, *rest) in cells:
                    self._live(column, self.sums.of_cell(cells[down, *rest]))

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
                self.sheet.conditional_format(first, 1, self.row, len(across), rule)

    def _chart(self) -> None:
        betas = np.concatenate([own[keys.BETA][own[keys.WEIGHT] > 0] for own in self.of_stages.values()])
        step = next((own for own in (0.1, 0.2, 0.25, 0.5, 1) if own * (_BARS - 3) >= np.ptp(betas)), 2)
        lowest = round((betas.min() + betas.max()) / 2 / step) - _BARS // 2
        edges = [-math.inf, *(round(step * (lowest + i), 2) for i in range(1, _BARS)), math.inf]
        self._header("weight by β", "yours", *self.stages)
        head = self.row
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
                "categories": [_SHEET, head + 1, 0, self.row, 0],
                "values": [_SHEET, head + 1, column, self.row, column],
            }
            chart.add_series(cells | {"name": [_SHEET, head, column], "fill": {"color": colour}, "gap": 60})
        chart.set_title({"name": "The distribution of β", "name_font": {"size": 12}})
        chart.set_x_axis({"name": "reliability index β", "num_font": {"rotation": -45}})
        chart.set_y_axis(
            {"name": "weight", "num_format": "0%", "major_gridlines": {"visible": True, "line": {"color": "#E6E6E6"}}}
        )
        chart.set_legend({"position": "top"})
        chart.set_size({"width": 560, "height": 380})
        beside = max(5 + len(self.stages), len({tuple(own[1:]) for own in self.calculator.cells}) + 2)
        self.sheet.insert_chart(_FIRST_FACTOR - 1, beside, chart)

    def _notes(self) -> None:
        alone = self.result.having(runs=[self.run])
        renamed = [f"{factor} is {name}" for factor, name in self.names.items() if name != spelt(factor)]
        notes = [
            "The sheet “components” sizes each component by the code's rule, and reads its β from the sheet “tables”. "
            "Within the valid ranges that is within 0.01 of calibrate's own β. Outside them, none is shown. "
            "You may sort and filter the components by the arrows in their header. All of them still count.",
            wording.trust_sentence(alone),
            today_note(self.result) if self.run.baseline else "",
            change_note([self.run]) or "The change in a design value is its weighted mean against today's.",
            *self.calculator.remarks,
            *[f"In formulas, {', '.join(renamed)}."] * bool(renamed),
            self.result.description,
            *(f"Warning: {line}." for line in wording.warning_lines(alone)),
        ]
        self.row += 1
        for note in filter(None, notes):
            self.row += 1
            self.sheet.merge_range(self.row, 0, self.row, 8, "", self.book.look())
            put(self.sheet, self.row, 0, " ".join(note.split()), self.book.look(text_wrap=True, valign="top"))
            self.sheet.set_row(self.row, min(15 * math.ceil(len(note) / _WIDTH) + 3, 400))
