"""Large synthetic exports: an analysis program's load effects, and the hazard curves of a grid of sites."""

from pathlib import Path

import numpy as np

CASES = {"DC1": 0.3, "DC2": 1.0, "DW": 0.2, "LLmax": 2.0, "LLmin": -0.5}
MATERIALS = ("steel", "PC", "RC")
ROOT = Path(__file__).parent.parent
LEVELS = np.geomspace(0.005, 5, 20)


def girders(folder: Path, rows: int) -> Path:
    """The study of tests/cases/tables, with a longer export. A fifth of its sections hog, and are filtered out."""
    generator = np.random.default_rng(0)
    for name in ("girders.toml", "materials.csv"):
        (folder / name).write_bytes((ROOT / "tests/cases/tables" / name).read_bytes())
    with (folder / "load-effects.csv").open("w", encoding="utf-8") as file:
        file.write("material,girder,section,case,M\n")
        for i in range(rows // len(CASES)):
            moments = generator.uniform(500, 1500, len(CASES)) * list(CASES.values()) * (-1 if i % 5 == 4 else 1)
            place = f"{MATERIALS[i // 10 % 3]},G{i // 10},0.{i % 10}L"
            file.writelines(f"{place},{case},{moment:.2f}\n" for case, moment in zip(CASES, moments))
    return folder / "girders.toml"


def seismic_map(folder: Path, sites: int) -> Path:
    """As OpenQuake exports them: a row for each site, with its probabilities in 50 years."""
    generator = np.random.default_rng(0)
    with (folder / "hazard.csv").open("w", encoding="utf-8") as file:
        file.write(f"#{',' * (len(LEVELS) + 2)}\"kind='mean', investigation_time=50.0, imt='PGA'\"\n")
        file.write(f"lon,lat,depth,{','.join(f'poe-{level:.7f}' for level in LEVELS)}\n")
        for site in range(sites):
            logs, slope = np.log(LEVELS / generator.uniform(0.03, 0.4)), generator.uniform(1.8, 3)
            chances = -np.expm1(-50 * np.exp(-slope * logs - 0.15 * logs**2) / 475)
            file.write(f"{10 + site % 100 / 10:.5f},{45 + site // 100 / 10:.5f},0,")
            file.write(",".join(f"{chance:.6E}" for chance in chances) + "\n")
    (folder / "map.toml").write_text("""
        space.table = "hazard.csv"
        variables.Sa = { hazard = "hazard.csv", by = ["lon", "lat"] }
        variables.C = { dist = "lognormal", nominal = "S", fractile = 0.1, cov = "sqrt(exp(0.6^2) - 1)" }
        factors.S = { start = 0.5, min = 0.01, max = 5, per = ["lon", "lat"] }
        limit_states.collapse = "C - Sa"
        target = { pf = "1 - 0.99^(1 / 50)", period = 1 }
        calibration.method = "line-sampling"
    """)
    return folder / "map.toml"
