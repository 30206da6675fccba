"""Long synthetic tables of stations, for `calibrate fit`."""

from pathlib import Path

import numpy as np
import pandas as pd

#: The stations, the rows of each, their step in time, and the form of a date.
TABLES = {
    "ten million hourly rows of 40 stations": (40, 250_000, "h", "%Y-%m-%d %H:%M"),
    "ten million rows of one station, by the minute": (1, 10_000_000, "min", None),
    "5,000 stations of 50 annual maxima": (5000, 50, "YS", "%Y"),
    "5,000 stations of weekly rows, ten million in all": (5000, 2000, "W", "%Y%m%d"),
}


def write(path: Path, stations: int, rows: int, step: str, form: str | None) -> None:
    """In pieces, since the peak memory of a command that is measured starts from this process's."""
    generator, dates = np.random.default_rng(0), pd.date_range("1970", periods=rows, freq=step)
    with path.open("w", encoding="utf-8") as file:
        file.write(f"station,{'year' if form == '%Y' else 'date'},gust\n")
        for first in range(0, rows, 250_000):
            own = dates[first : first + 250_000]
            texts = list(own.strftime(form)) if form else np.datetime_as_string(own.to_numpy(), "m").tolist()
            for station in range(stations):
                gusts = generator.gumbel(20 + station % 7, 3, len(texts)).round(2).tolist()
                file.writelines(f"S{station},{date},{gust}\n" for date, gust in zip(texts, gusts))
