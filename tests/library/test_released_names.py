"""A program that was written against any release keeps working."""

import pytest
import remake
from helpers import CASES
from offered_names import offered

import calibrate


@pytest.mark.slow
def test_every_shipped_study_and_every_other_released_name_is_still_offered():
    now, releases = offered(remake.solve_all()), sorted((CASES / "released/names").glob("*.txt"))
    gone = {file.stem: sorted(set(file.read_text(encoding="utf-8").splitlines()) - now) for file in releases}
    assert gone == {"0.1": [], "0.2": [], "0.3": []}


@pytest.mark.parametrize("name", ["eurocode-committee", "eurocode-formats", "eurocode-climate"])
def test_the_committees_table_gives_a_characteristic_load(name):
    runs = calibrate.load(name).explain(set={"q_given[wind]": 1.25}).to_dict()["runs"]
    assert {(run["explanation"]["values"]["load"], run["explanation"]["define"]["q_k"]) for run in runs} == {
        ("wind", 1.25)
    }
