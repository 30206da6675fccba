"""The study `asce-snow`, for many synthetic stations."""

from pathlib import Path

import numpy as np
import pandas as pd

STUDY = Path(__file__).resolve().parents[1] / "designspaces/asce-snow.toml"


def write(folder: Path, count: int) -> Path:
    generator = np.random.default_rng(0)
    location = np.exp(generator.uniform(np.log(0.05), np.log(5), count))
    columns = {
        "station": [f"S{i}" for i in range(count)],
        "snow_free": generator.uniform(0, 0.8, count),
        "location": location,
        "scale": location * generator.uniform(0.3, 0.7, count),
        "shape": generator.uniform(0, 0.25, count),
        "latitude": 38 + 3 * np.log(location) + generator.normal(0, 2, count),
        "longitude": generator.uniform(-120, -75, count),
    }
    pd.DataFrame(columns).to_csv(folder / "asce-snow-stations.csv", index=False)
    (folder / STUDY.name).write_bytes(STUDY.read_bytes())
    return folder / STUDY.name
