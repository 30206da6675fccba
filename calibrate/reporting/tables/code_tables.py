"""The tables that a study defines, laid out as its code would print them."""

from decimal import ROUND_HALF_UP, Decimal

from ...results.records import CodeTable, Outcome, Run
from .stages import stage_name
from .table import Name, Number, Table, show
from .wording import for_run

_MOST_RUNS = 6  # whose tables are all shown; of more, one run stands for each scenario
#: A larger float has no decimals to round, and could exceed the precision of Decimal.
_NO_DECIMALS = 1e15


def code_tables(result: Outcome) -> list[Table]:
    """Return the code's tables for the runs. Those of the run that the report leads with come first."""
    runs = result.runs if len(result.runs) <= _MOST_RUNS else [result.runs[i] for i in result.featured_indices]
    runs = sorted(runs, key=lambda run: run is not result.featured)
    return [code_table(run, table) for run in runs for table in run.tables]


def code_table(run: Run, table: CodeTable) -> Table:
    """Return one of the code's tables, with a note of which factors it uses."""
    columns = [show(label) for label in table.columns]
    if columns and not all(isinstance(label, str) for label in table.columns):
        columns = [f"{table.by[1]} = {label}" for label in columns]
    rows = [
        [show(label), *(Number(_as_printed(value, table.decimals), f".{table.decimals}f") for value in values)]
        for label, values in zip(table.rows, table.values)
    ]
    stage = "rounded" if run.rounded else stage_name(run).replace("today", "given").replace("calibrated", "unrounded")
    note = f"Each value is {table.formula}, with the {stage} factors."
    return Table(
        "code",
        table.title + for_run(run),
        [table.by[0], *(columns or [Name(table.formula) if table.formula.isidentifier() else table.formula])],
        rows,
        note=note,
    )


def _as_printed(value: float | None, decimals: int) -> float | None:
    """Return a value rounded as by hand, where a half goes up.

    So 1.485 becomes 1.49, although the nearest binary number lies just below it.
    """
    if value is None or abs(value) > _NO_DECIMALS:
        return value
    return float(Decimal(repr(value)).quantize(Decimal(10) ** -decimals, ROUND_HALF_UP))
