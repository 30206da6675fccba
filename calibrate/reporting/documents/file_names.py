"""The names of the files that `--out` writes, besides the figures. They are needed before anything is solved."""

RESULT, REPORT, WORD = "result.json", "report.html", "report.docx"
COMPARISON_FILES = COMPARISON, COMPARISON_PAGE = "comparison.json", "comparison.html"
#: A fit has names of its own, so that it can share a folder with a calibration.
FIT_FILES = FIT, FIT_TABLE, FIT_PAGE = "fit.json", "fit.csv", "fit.html"


def result_files(command: str, *, has_members: bool, has_components: bool, has_calculator: bool) -> list[str]:
    is_written = {
        RESULT: True,
        REPORT: True,
        WORD: True,
        **dict.fromkeys(["factors.csv", "factors.md", "factors.tex"], command != "moments"),
        "members.csv": has_members,
        "components.csv": has_components,
        "results.xlsx": True,
        "calculator.xlsx": has_calculator,
    }
    return [name for name, is_wanted in is_written.items() if is_wanted]
