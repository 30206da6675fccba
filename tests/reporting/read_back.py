"""Printed tables, read as a member would read them: which number is said of which run."""

import html
import itertools
import re
from typing import NamedTuple


class Printed(NamedTuple):
    title: str
    header: list
    rows: list


class Claim(NamedTuple):
    run: int
    #: A factor's name, or a measure such as "mean β".
    subject: str
    stage: str  # "today", "calibrated" or "rounded"
    text: str


def from_markdown(text):
    for title, lines in re.findall(r"^\*\*(.*)\*\*\n\n((?:\|.*\n)+)", text, re.MULTILINE):
        header, _, *rows = (
            [cell.strip().replace("\\", "") for cell in line[1:-1].split("|")] for line in lines.splitlines()
        )
        yield Printed(title.replace("\\", ""), header, rows)


def plain(markup):
    """A symbol is read by the name in its tooltip."""
    return html.unescape(re.sub("<.*?>", "", re.sub(r'<span title="(.*?)">.*?</span>', r"\1", markup)))


def from_page(page):
    for title, body in re.findall(r"<caption>(.*?)</caption>(.*?)</table>", page, re.DOTALL):
        header, *rows = (
            list(map(plain, re.findall(r"<t[hd]\b.*?>(.*?)</t[hd]>", row))) for row in re.findall("<tr.*", body)
        )
        yield Printed(plain(title), header, rows)


def label_in(text):
    """'side, target β = 3.04 (from 3.8), k = 1' as a dict."""
    parts = [part.rpartition(" = ") for part in text.split(", ") if part]
    return {key or "scenario": value for key, _, value in parts}


def run_with(label, runs):
    """The one run that this label describes truly. A target must be the one that was solved for."""

    def is_true(run, key, text):
        if key == "scenario" and run.get("baseline") == run["case"].get(key):
            text = text.removesuffix(" (recalibrated)")
        if key != "target β":
            value = run["case"].get(key, run["factors"].get(key))
            return text in ("–", "") if value is None else text == (value if isinstance(value, str) else f"{value:g}")
        if "beta" not in run["case"]:
            return text in ("–", "")
        solved, _, swept = text.rstrip(")").partition(" (from ")
        ends = [float(end) for end in solved.split(" to ")]
        is_solved_for = max(abs(ends[0] - run["target"]["min"]), abs(ends[-1] - run["target"]["max"])) < 0.006
        return is_solved_for and float(swept or solved) == run["case"]["beta"]

    matches = [i for i, run in enumerate(runs) if all(is_true(run, *item) for item in label.items())]
    assert len(matches) == 1, f"{label} describes {len(matches)} runs"
    return matches[0]


def _claim(run, heading, text, stage="calibrated"):
    subject, suffix = re.fullmatch(r"(.*?)(?:,? (today|rounded)|, solved)?", heading).groups()
    return Claim(run, subject, suffix or stage, text)


def _members(name, labels, run):
    """A class is printed as its factor and the labels of its members."""
    if not labels:
        return [name]
    entry = name.partition(",")[0].partition("[")[0]
    return [f"{entry}[{label}]" for label in labels.split(", ")] if entry in run.get("classes", {}) else [name]


def _of_one_run(table, runs):
    index = run_with(label_in("".join(re.findall(r" \((.*)\)$", table.title))), runs) if len(runs) > 1 else 0
    for row in table.rows:
        cells = dict(zip(table.header, row))
        for name in _members(row[0], cells.get("for"), runs[index]):
            for stage in cells.keys() & {"today", "calibrated", "held", "rounded"}:
                yield Claim(index, name, stage.replace("held", "calibrated"), cells[stage])


def _of_formats(table, runs):
    for row in table.rows:
        cells = dict(zip(table.header, row))
        if row[0]:
            index = run_with(label_in(row[0]), runs)
        for name in _members(cells["factor"], cells.get("for"), runs[index]) * (
            cells["factor"] not in ("no change", "today's code")
        ):
            yield from (
                Claim(index, name, stage, cells[stage]) for stage in cells.keys() & {"today", "calibrated", "rounded"}
            )


def _side_by_side(table, runs):
    first = len(table.header) - len(runs)
    for index, title in enumerate(table.header[first:]):
        assert run_with(label_in(title), runs) == index
        for row in table.rows:
            yield _claim(index, row[0], row[first + index])
            if first == 2 and row[1] != "varies" and row[first + index] != "–":
                yield _claim(index, row[0], row[1])._replace(stage="today")


def _of_a_grid(table, runs):
    stage, names = re.match(r"(\w+) factors \((.*?)\)", table.title).groups()
    down = [heading for heading in table.header if " = " not in heading]
    for row, (column, heading) in itertools.product(table.rows, list(enumerate(table.header))[len(down) :]):
        if row[column] != "–":
            index = run_with(dict(zip(down, row)) | label_in(heading), runs)
            for name, text in zip(names.split(", "), row[column].split(", "), strict=True):
                yield Claim(index, name, stage.lower(), text)


def _by_run(table, runs):
    count = len({key for run in runs for key in run["case"]})
    for index, row in enumerate(table.rows):
        assert run_with(dict(zip(table.header[:count], row)), runs) == index
        yield from (_claim(index, heading, text) for heading, text in zip(table.header[count:], row[count:]))


def claims(tables, runs):
    for table in tables:
        if table.header[0] == "factor" or (table.title.startswith("Reliability") and len(runs) == 1):
            yield from _of_one_run(table, runs)
        elif table.header[:2] == ["run", "factor"]:
            yield from _of_formats(table, runs)
        elif re.match(r"\w+ factors \(", table.title):
            yield from _of_a_grid(table, runs)
        elif "by run" in table.title:
            yield from _by_run(table, runs)
        elif table.title.startswith("Calibrated factors"):
            yield from _side_by_side(table, runs)
