"""The edits that lead from one written-out run to another, and the study that some of them make."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ...population.model.space import label
from ...study.file.schema import WEIGHT
from ...study.resolve.what_ifs import flattened
from .written_out import Columns, Sections

Path = tuple[Any, ...]
RUN, BASELINE = "run", "baseline"
_MOST_CELLS = 6  # of one column, or rows of one table, that are listed one by one
_DIGITS = 12  # significant digits in which two numbers must differ; the rest is the error of a conversion
#: The sections whose entries are compared key by key, where both drafts have the entry.
_BY_KEY = ("variables", "factors")
#: The keys that are shown under a short name.
_SHORT = {("target", "beta"): "beta", ("calibration", "method"): "method", ("calibration", "objective"): "objective"}
#: The sections whose entries are shown without the section's name.
_NAMED_ALONE = ("constants", "variables", "factors", "set")


class Edit(NamedTuple):
    """One difference between two drafts. None stands for an entry that a draft lacks."""

    name: str
    #: What is shown of it before and after.
    a: Any
    b: Any
    #: Each path in the two runs that it changes, with the new value.
    steps: tuple[tuple[Path, Any], ...]
    #: The name that it brings into the study, or takes out.
    word: str | None = None

    @property
    def path(self) -> Path:
        return self.steps[0][0]


@dataclass(frozen=True)
class _AlignedTable:
    """A table that differs between the drafts, by the names of its rows. It has the cells of both drafts' rows."""

    name: str
    rows: dict[str, bool]
    cells: dict[str, dict[str, Any]]

    def columns(self) -> Columns:
        """Return the table with the rows that it has at this step."""
        rows = [row for row, is_there in self.rows.items() if is_there]
        return Columns(
            self.name, {header: [cells.get(row, "") for row in rows] for header, cells in self.cells.items()}
        )


class EditRoute:
    """The `edits` that lead from the first run and its baseline to the second. Any subset of them can be applied."""

    def __init__(self, a: Mapping[str, Sections], b: Mapping[str, Sections]) -> None:
        """`a` and `b` each hold a written-out run under RUN, and may hold its baseline under BASELINE."""
        a, b = dict(a), dict(b)
        for role in a.keys() & b.keys():
            a[role], b[role] = _with_each_target_once(a[role], b[role])
        self._start: Sections = dict(a)
        edits = list(self._of_layer((RUN,), a[RUN], b[RUN]))
        if BASELINE in a and BASELINE in b:
            # Only the run's own target and options count.
            old_baseline, new_baseline = ({**draft[BASELINE], "calibration": {}, "uncertainty": {}} for draft in (a, b))
            edits += self._of_layer((BASELINE,), old_baseline, new_baseline)
        elif BASELINE in a or BASELINE in b:
            old_text, new_text = ("another scenario" if BASELINE in draft else None for draft in (a, b))
            edits.append(Edit(BASELINE, old_text, new_text, (((BASELINE,), b.get(BASELINE)),)))
        groups = frozenset(a[RUN].get("groups", ())) & frozenset(b[RUN].get("groups", ()))
        self.edits = _joined(edits, groups)

    def after(self, edits: Iterable[Edit]) -> dict[str, Sections]:
        """Return the first run and its baseline, written out, with these edits made."""
        state = self._start
        for path, value in (step for edit in edits for step in edit.steps):
            state = _with(state, path, value)
        return {role: _with_tables_listed(sections) for role, sections in state.items()}

    def _of_layer(self, parent_path: Path, a: Sections, b: Sections) -> Iterator[Edit]:
        """Yield the edits between two versions of the top level, or of one group, which lies at `parent_path`."""
        for section in dict.fromkeys([*a, *b]):
            old_entries, new_entries = a.get(section, {}), b.get(section, {})
            if section == "weight":
                yield from _of_value((*parent_path, section), "weight", old_entries, new_entries)
                continue
            if section == "groups" and not old_entries.keys() & new_entries.keys():
                # One of them alone would be the whole population, which neither draft means.
                yield Edit(
                    section,
                    _groups_text(old_entries),
                    _groups_text(new_entries),
                    (((*parent_path, section), new_entries),),
                )
                continue
            for name in dict.fromkeys([*old_entries, *new_entries]):
                path, old, new = (*parent_path, section, name), old_entries.get(name), new_entries.get(name)
                shown = name if section in _NAMED_ALONE else _SHORT.get((section, name), f"{section}.{name}")
                if section == "groups" and old and new:
                    yield from self._of_layer(path, old, new)
                elif section == "groups":
                    yield Edit(shown, old and _group_text(old), new and _group_text(new), ((path, new),))
                elif (section, name) == ("space", "tables"):
                    yield from self._of_tables(path, old or [], new or [])
                elif (section in _BY_KEY or shown == "beta") and isinstance(old, dict) and isinstance(new, dict):
                    for key in dict.fromkeys([*old, *new]):
                        yield from _of_value((*path, key), f"{shown}.{key}", old.get(key), new.get(key))
                else:
                    is_named = section in ("constants", "space", "define", "variables", "factors", "design")
                    word = name.partition("(")[0] if is_named and None in (old, new) else None
                    yield from _of_value(path, shown, old, new, word)

    def _of_tables(
        self, parent_path: Path, old_tables: Sequence[Columns], new_tables: Sequence[Columns]
    ) -> Iterator[Edit]:
        """Return the edits between two lists of tables, and store the first list by place so that they can be applied.

        A new table goes in just before the place that it has in the second list.
        """
        tables: dict[float, Any] = dict(enumerate(old_tables))
        unpaired_tables, edits = dict(tables), list[Edit]()
        for place, new in enumerate(new_tables):
            if (old_place := _partner(new, unpaired_tables, new_tables)) is None:
                edits.append(Edit(new.name, None, _described(new), (((*parent_path, place - 0.5), new),)))
                continue
            old = unpaired_tables.pop(old_place)
            if old.cells != new.cells:
                tables[old_place], table_edits = _of_table((*parent_path, old_place), old, new)
                edits += table_edits
        edits += [
            Edit(old.name, _described(old), None, (((*parent_path, place), None),))
            for place, old in unpaired_tables.items()
        ]
        self._start = _with(self._start, parent_path, tables)
        return iter(edits)


def _with_each_target_once(a: Sections, b: Sections) -> tuple[Sections, Sections]:
    """Return both runs with each target stated in only one place, so that a change of it is one edit.

    Where groups come or go, what their targets share stands at the top level. Otherwise it stands in the groups.
    """
    if a.get("groups", {}).keys() == b.get("groups", {}).keys():
        return (_with(a, ("target",), None), _with(b, ("target",), None)) if "groups" in a else (a, b)
    # A key that no group takes from one draft's top level may as well be the other's.
    stated_targets = [
        ({} if "groups" in run else dict.fromkeys(("beta", "period", "alpha"))) | run["target"] for run in (a, b)
    ]
    tops = stated_targets[1] | stated_targets[0], stated_targets[0] | stated_targets[1]
    differing = {
        (name, key)
        for run, top in zip((a, b), tops)
        for name, group in run.get("groups", {}).items()
        for key, entry in group["target"].items()
        if entry != top.get(key)
    }

    def shortened(run: Sections, top: Sections) -> Sections:
        for name, group in run.get("groups", {}).items():
            group_target = {key: entry for key, entry in group["target"].items() if (name, key) in differing}
            run = _with(run, ("groups", name, "target"), group_target)
        return _with(run, ("target",), {key: entry for key, entry in top.items() if entry is not None})

    return shortened(a, tops[0]), shortened(b, tops[1])


def _group_text(group: Sections) -> str:
    """Return a short description of a group that only one draft has."""
    numbers = group["constants"] | flattened({"target": group["target"]} if group["target"] else {})
    entries = [f"{name} = {label(entry) if isinstance(entry, float) else entry}" for name, entry in numbers.items()]
    entries += [name for key in ("variables", "define", "design", "limit_states") for name in group[key]]
    entries += [key for key in ("space", "correlation", "survived") if group[key]]
    return f"weight {group['weight']:g}" + f", with its own {_listed(entries)}" * bool(entries)


def _groups_text(groups: Sections) -> str | None:
    return "; ".join(f"{name}: {_group_text(group)}" for name, group in groups.items()) or None


def _of_value(path: Path, name: str, old: Any, new: Any, word: str | None = None) -> Iterator[Edit]:
    """Yield an edit if the old and the new value really differ."""
    if _tidied(old) != _tidied(new):
        yield Edit(name, old, new, ((path, new),), word)


def _tidied(value: Any) -> Any:
    """Return a value in a form for comparing: without spaces in formulas, and without the last digits of numbers."""
    if isinstance(value, str):
        return re.sub(r"""('[^']*'|"[^"]*")|\s+""", lambda part: part[1] or "", value)
    if isinstance(value, dict):
        return {key: _tidied(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return list(map(_tidied, value))
    return float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value


def _with(holder: Any, path: Path, value: Any) -> Any:
    """Return a copy of a nested mapping with the entry at `path` set, or removed by None. Only that path is copied."""
    key, *rest = path
    if isinstance(holder, _AlignedTable):
        return replace(holder, **{key: _with(getattr(holder, key), tuple(rest), value)})
    inner = _with(holder.get(key, {}), tuple(rest), value) if rest else value
    return {name: entry for name, entry in (holder | {key: inner}).items() if entry is not None}


def _with_tables_listed(sections: Sections) -> Sections:
    """Return the sections with their tables turned back from a mapping by place into a list."""
    if "groups" in sections:
        sections = sections | {
            "groups": {name: _with_tables_listed(group) for name, group in sections["groups"].items()}
        }
    if isinstance(tables := sections["space"].get("tables"), dict):
        table_list = [
            table.columns() if isinstance(table, _AlignedTable) else table for _, table in sorted(tables.items())
        ]
        sections = sections | {"space": sections["space"] | {"tables": table_list}}
    return sections


def _partner(new: Columns, candidates: Mapping[float, Columns], rivals: Sequence[Columns]) -> float | None:
    """Return the place of the old table that `new` is a version of, or None.

    That is the table of the same name or, if it was renamed, one with mostly the same columns. `rivals` are all the new
    tables, which have the first claim to an old table of their own name.
    """
    for place, old in candidates.items():
        if old.name == new.name and (old.name != "DataFrame" or next(iter(old.cells)) == next(iter(new.cells))):
            return place
    for place, old in candidates.items():
        shared_headers, is_taken = (
            old.cells.keys() & new.cells.keys() - {WEIGHT},
            any(old.name == rival.name for rival in rivals),
        )
        if not is_taken and 2 * len(shared_headers) > max(len(old.cells), len(new.cells)) - 1:
            return place
    return None


def _described(table: Columns) -> str:
    return f"{len(table.cells[WEIGHT]):,} rows of {', '.join(header for header in table.cells if header != WEIGHT)}"


def _row_names(old: Columns, new: Columns) -> tuple[list[str], list[str]]:
    """Return a name for each row of the old table and of the new one.

    The names are the fewest labels that tell the rows apart in both tables. Without such labels, rows go by their
    order.
    """
    shared_headers = [header for header in old.cells if header in new.cells and header != WEIGHT]
    texts = [header for header in shared_headers if isinstance(old.cells[header][0], str)]
    has_same_length = len(old.cells[WEIGHT]) == len(new.cells[WEIGHT])
    # Numbers name rows where they lead the table, as a station's does, and some of its rows keep them.
    numbers = [header for header in shared_headers if header not in texts]
    candidates = [*texts, *numbers[: len(numbers) if not has_same_length else 1 + bool(texts)]]
    for size in range(1, len(candidates) + 1):
        old_names, new_names = (
            [", ".join(map(label, row)) for row in zip(*map(table.cells.get, candidates[:size]))]
            for table in (old, new)
        )
        is_edited = has_same_length and size > len(texts) and set(old_names) != set(new_names)
        if len(set(old_names)) == len(old_names) and len(set(new_names)) == len(new_names) and not is_edited:
            return old_names, new_names
    old_names, new_names = ([f"number {row + 1}" for row in range(len(table.cells[WEIGHT]))] for table in (old, new))
    return old_names, new_names


def _of_table(table_path: Path, old: Columns, new: Columns) -> tuple[_AlignedTable, list[Edit]]:
    """Return the old table aligned with the new one, and the edits of its columns, cells and rows.

    Many changed cells of one column are a single edit, and so are many added or removed rows.
    """
    old_rows, new_rows = _row_names(old, new)
    before, after = (
        {header: dict(zip(rows, cells)) for header, cells in table.cells.items()}
        for table, rows in ((old, old_rows), (new, new_rows))
    )
    rows, edits = dict.fromkeys(old_rows, True), list[Edit]()
    added_rows, removed_rows = (
        [row for row in new_rows if row not in rows],
        sorted(rows.keys() - set(new_rows), key=old_rows.index),
    )

    for header in dict.fromkeys([*before, *after]):
        if header not in before or header not in after:
            old_text, new_text = (
                _listed(version[header].values()) if header in version else None for version in (before, after)
            )
            edits.append(
                Edit(
                    f"{new.name}, column {header}",
                    old_text,
                    new_text,
                    (((*table_path, "cells", header), after.get(header)),),
                    header,
                )
            )
            continue
        changed_rows = [row for row, cell in after[header].items() if before[header].get(row, cell) != cell]
        if len(changed_rows) > _MOST_CELLS:
            old_text, new_text = (_listed(version[header][row] for row in changed_rows) for version in (before, after))
            steps = (((*table_path, "cells", header), before[header] | after[header]),)
            edits.append(Edit(f"{header}, in {len(changed_rows):,} rows", old_text, new_text, steps))
        else:
            edits += [
                Edit(
                    f"{header}[{row}]",
                    before[header][row],
                    after[header][row],
                    (((*table_path, "cells", header, row), after[header][row]),),
                )
                for row in changed_rows
            ]

    for names, cells, is_added in ((added_rows, after, True), (removed_rows, before, False)):
        for row_names in [names] if len(names) > _MOST_CELLS else [[row] for row in names]:
            text = (
                _listed(row_names)
                if row_names[1:]
                else ", ".join(f"{header} = {label(column[row_names[0]])}" for header, column in cells.items())
            )
            name = f"{new.name}, " + (
                f"{len(row_names):,} {'new ' * is_added}rows" if row_names[1:] else f"row {row_names[0]}"
            )
            of_rows = tuple(((*table_path, "rows", row), is_added) for row in row_names)
            edits.append(Edit(name, None if is_added else text, text if is_added else None, of_rows))
    start = {
        header: cells | {row: after[header][row] for row in added_rows if header in after}
        for header, cells in before.items()
    }
    return _AlignedTable(new.name, rows, start), edits


def _listed(values: Iterable[Any]) -> str:
    texts = list(map(label, values))
    return ", ".join(texts[:_MOST_CELLS]) + ", …" * (len(texts) > _MOST_CELLS)


def _group_of(edit: Edit) -> str | None:
    """Return the name of the group inside which an edit lies, or None."""
    return edit.path[2] if edit.path[1:2] == ("groups",) and len(edit.path) > 3 else None


def _joined(edits: Sequence[Edit], groups: frozenset[str]) -> list[Edit]:
    """Return the edits with repeats joined: the same edit in the run and its baseline, or in all `groups`, is one."""
    twins_by_key: dict[str, list[Edit]] = {}
    for edit in edits:
        twins_by_key.setdefault(repr((edit.name, _tidied(edit.a), _tidied(edit.b))), []).append(edit)

    distinct_edits = []
    for twins in twins_by_key.values():
        owners = list(dict.fromkeys(map(_group_of, twins)))
        is_everywhere = len(groups) > 1 and set(owners) >= groups and twins[0].name != "weight"
        for joined_edits, owner in (
            [(twins, None)]
            if is_everywhere
            else [([edit for edit in twins if _group_of(edit) == group], group) for group in owners]
        ):
            roles = {edit.path[0] for edit in joined_edits}
            prefix = "baseline: " * (roles == {BASELINE} and joined_edits[0].name != BASELINE) + f"{owner}." * (
                owner is not None
            )
            if not (
                roles == {BASELINE} and "target" in joined_edits[0].path[1:4:2]
            ):  # the baseline's own target counts for nothing
                steps = tuple(step for edit in joined_edits for step in edit.steps)
                distinct_edits.append(joined_edits[0]._replace(name=prefix + joined_edits[0].name, steps=steps))
    return distinct_edits
