"""How often clean synthetic samples draw each warning about data: python tests/data/false_alarms.py 2000"""

import sys
from collections import Counter

import numpy as np
import pandas as pd
from scipy import stats

from calibrate.data import records
from calibrate.data.columns import DataKeys
from calibrate.data.stations import Stations
from calibrate.data.tests import Database
from calibrate.errors import InputError
from calibrate.files.reader import read_table

TESTS = {
    "normal": stats.norm(1.1, 0.13),
    "lognormal": stats.lognorm(0.25),
    "weibull": stats.weibull_min(8),
    "gamma": stats.gamma(25, scale=0.04),
}
RECORDS = {
    "gumbel, CoV 0.15": stats.gumbel_r(28, 3.5),
    "gumbel, CoV 0.35": stats.gumbel_r(1.1, 0.35),
    "lognormal": stats.lognorm(0.45),
    "gev, shape 0.1": stats.genextreme(-0.1, 3, 0.6),
}


def table_of(law, size, count, decimals):
    values = np.maximum(law.rvs((count, size), random_state=size).round(decimals), 10.0**-decimals)
    columns = {"group": np.repeat(np.arange(count), size), "year": np.tile(np.arange(size), count), "x": values.ravel()}
    return read_table(pd.DataFrame(columns), "DataFrame")


def shares(notices, count):
    return {code: n / count for code, n in Counter(code for own in notices for code in {n.code for n in own}).items()}


def of_tests(law, size, count):
    data = Database(table_of(law, size, count, 2), DataKeys(column="x", by="group"))
    return shares((data.sample(label).notices() for label in data.groups), count)


def of_records(law, size, count):
    data = Stations(table_of(law, size, count, 2), DataKeys(column="x", by="group"))
    found = list(map(data.record, data.groups))
    records.fit_together(found, records.CANDIDATES)
    return shares((own.notices(own.preferred) for own in found), count)


def of_days(years, count):
    """Daily values without seasons, of which one in twenty is absent, beside other columns that are all harmless.

    A year that is left out counts as an alarm.
    """
    days, generator = pd.date_range("2000", periods=int(365.25 * years)), np.random.default_rng(years)
    alarms, size = Counter(), days.size
    for _ in range(count):
        columns = {
            "station": 901,
            "date": days.strftime("%Y-%m-%d"),
            "x": generator.gamma(4, 20, size).round(),
            "Q_x": 0,
            "temperature": generator.normal(9, 7, size).round(1),
            "Q_temperature": (generator.random(size) < 0.02).astype(int),
            "cloud": generator.integers(0, 9, size),
            "direction": generator.choice(["N", "E", "S", "W"], size),
            "fog": (generator.random(size) < generator.uniform(0.002, 0.15)).astype(int),
            "snow": generator.geometric(0.3, size) * (generator.random(size) < 0.05),
        }
        table = read_table(pd.DataFrame(columns)[generator.random(size) > 0.05], "DataFrame")
        try:
            annual = Stations(table, DataKeys(column="x")).record(None).annual
        except InputError:
            alarms["refused"] += 1
            continue
        alarms.update({"a column" if "the column" in notice.message else "split season" for notice in annual.notices})
        alarms["left out"] += bool(annual.left_out)
    return {key: n / count for key, n in alarms.items()}


if __name__ == "__main__":
    count = int(sys.argv[1])
    for function, laws, sizes in ((of_tests, TESTS, (8, 30, 150)), (of_records, RECORDS, (20, 40, 80))):
        for name, size in ((name, size) for name in laws for size in sizes):
            print(
                f"{name}, {size}:", {code: f"{share:.1%}" for code, share in function(laws[name], size, count).items()}
            )
    for years in (8, 30):
        print(f"days of {years} years:", of_days(years, count // 2))
