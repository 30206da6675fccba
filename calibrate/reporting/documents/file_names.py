"""The names of the files that `--out` writes, besides the figures. They are needed before anything is solved."""

RESULT, REPORT, WORD, EXPLORER = "result.json", "report.html", "report.docx", "explorer.html"
COMPARISON_FILES = COMPARISON, COMPARISON_PAGE = "comparison.json", "comparison.html"
#: A fit has names of its own, so that it can share a folder with a calibration.
FIT_FILES = FIT, FIT_TABLE, FIT_PAGE = "fit.json", "fit.csv", "fit.html"


def result_files(
    command: str, *, has_members: bool, has_components: bool, has_calculator: bool, has_explorer: bool
) -> list[str]:
    """Return the files of a result, in the order in which they are made. The last two wait for the explorer's runs."""
    is_written = {
        REPORT: True,
        WORD: True,
        **dict.fromkeys(["factors.csv", "factors.md", "factors.tex"], command != "moments"),
        "members.csv": has_members,
        "components.csv": has_components,
        "results.xlsx": True,
        "calculator.xlsx": has_calculator,
        EXPLORER: has_explorer,
        RESULT: True,
    }
    return [name for name, is_wanted in is_written.items() if is_wanted]
