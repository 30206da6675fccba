import re

import pytest
import remake
from helpers import ROOT

NUMBER = re.compile(r"[-+]?\d+(?:\.\d+)?(?:e[-+]\d+)?")


def last_place(text):
    digits, _, exponent = text.partition("e")
    return 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2])) if "." in digits else 0


@pytest.mark.slow
def test_the_committed_tables_are_current():
    """A figure may differ by one in its last place, since rounding can tip either way on another processor."""
    pages = remake.pages(remake.solve_all())
    assert set(pages) == {path.name for path in (ROOT / "reports").glob("*.md")}
    for name, text in pages.items():
        committed, advice = (
            (ROOT / "reports" / name).read_text(encoding="utf-8"),
            f"{name} is stale: run python reports/remake.py",
        )
        assert NUMBER.sub("#", committed) == NUMBER.sub("#", text), advice
        for old, new in zip(NUMBER.findall(committed), NUMBER.findall(text)):
            assert float(old) == pytest.approx(
                float(new), abs=1.01 * min(last_place(old) or 1, last_place(new) or 1) * ("." in old + new)
            ), advice
