"""The manual's examples run, its reference pages are complete, and its links lead to headings."""

import ast
import json
import re
import shlex
import tomllib

import pytest
import typer.main
from helpers import ROOT

from calibrate.cli.commands import _app

DOCS = ROOT / "docs"
#: The pages for a committee's jobs. tests/cli/test_command.py runs committee.md.
JOB_PAGES = [
    *["own-study", "new-rule", "what-ifs", "workbench", "results", "explorer", "drafts"],
    *["formats", "data", "time", "maps", "cost", "methods"],
]
FENCED_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def page_text(name):
    return (DOCS / f"{name}.md").read_text(encoding="utf-8")


def single_spaced(text):
    return " ".join(text.split())


def words_in_code(name):
    """Return the words that a page sets as code, in a fenced block or between backticks."""
    text = page_text(name)
    blocks = [re.sub(r"#.*", "", block) for _, block in FENCED_BLOCK.findall(text)]
    spans = re.findall(r"`([^`]+)`", FENCED_BLOCK.sub("", text))
    return set(re.findall(r"[\w-]+", " ".join(blocks + spans)))


@pytest.mark.slow
@pytest.mark.parametrize("name", JOB_PAGES)
def test_a_job_pages_examples_run(name, cli, tmp_path, undrawn, monkeypatch):
    """Each command succeeds, and prints the lines that are quoted after it.

    A TOML block is saved if the paragraph before it says "Save ... as `FILE`". Any other must be valid TOML.
    """
    if name == "drafts":  # its two calculators take long, and results.md makes one
        monkeypatch.setattr("calibrate.analyses.commands.calculator", lambda *_: None)
    # The server would never return, so its study is only checked. tests/workbench/ drives the page.
    stand_ins = {"serve": "check"}
    text, printed = page_text(name), None
    for block in FENCED_BLOCK.finditer(text):
        language, content = block.groups()
        if language in ("toml", "csv"):
            if language == "toml":
                tomllib.loads(content)
            paragraph = text[: block.start()].rstrip().rpartition("\n\n")[2]
            if file_name := re.search(r"Save .* as `(.+?)`", paragraph):
                (tmp_path / file_name[1]).write_text(content, encoding="utf-8")
        elif language == "sh":
            for line in content.splitlines():
                program, command, *arguments = shlex.split(line, comments=True)
                assert program == "calibrate"
                finished = cli(stand_ins.get(command, command), *arguments)
                assert finished.code == 0, f"{line}\n{finished.err}"
                printed = single_spaced(finished.out + finished.err)
        elif language == "text":
            for line in content.splitlines():
                assert single_spaced(line) in printed
    assert printed is not None, "the page has no command"


def test_every_key_of_a_study_is_documented():
    schema = json.loads((ROOT / "calibrate/study.schema.json").read_text(encoding="utf-8"))
    keys = {key for section in (schema, *schema["$defs"].values()) for key in section.get("properties", ())}
    assert keys - words_in_code("study-file") == set()


def test_every_command_and_flag_is_documented():
    program = typer.main.get_command(_app)
    parameters = [parameter for command in (program, *program.commands.values()) for parameter in command.params]
    flags = {flag for parameter in parameters for flag in parameter.opts if flag.startswith("--")}
    assert {*program.commands, *flags} - words_in_code("commands") == set()


def warning_codes_in(source):
    """Yield the codes that a module gives to `Notice` or `Flag`, directly or as the keys of a table of messages."""
    tree = ast.parse(source)
    for call in ast.walk(tree):
        if not (isinstance(call, ast.Call) and getattr(call.func, "id", None) in ("Notice", "Flag")):
            continue
        code = call.args[0] if call.args else next(word.value for word in call.keywords if word.arg == "code")
        if isinstance(code, ast.Constant):
            yield code.value
        elif call.func.id == "Notice":
            tables = [node.value for node in tree.body if isinstance(getattr(node, "value", None), ast.Dict)]
            yield from (key.value for table in tables for key in table.keys if isinstance(key, ast.Constant))


def test_the_warnings_page_lists_exactly_the_codes_of_the_source():
    sources = [path.read_text(encoding="utf-8") for path in (ROOT / "calibrate").rglob("*.py")]
    codes = {code for source in sources if "Notice(" in source for code in warning_codes_in(source)}
    assert sorted(re.findall(r"^- `([a-z-]+)`:", page_text("warnings"), re.MULTILINE)) == sorted(codes)


def anchors_of(page):
    """Return the anchors that GitHub gives to a page's headings. A missing page has none."""
    if not page.exists():
        return set()
    headings = re.findall(r"^#+ (.+)", FENCED_BLOCK.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_with_an_anchor_leads_to_a_heading():
    broken_links = [
        f"{page.name}: {path}#{anchor}"
        for page in (ROOT / "README.md", *DOCS.glob("*.md"))
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)\)", page.read_text(encoding="utf-8"))
        if anchor not in anchors_of(page.parent / path if path else page)
    ]
    assert broken_links == []
