"""What slow models look like."""

import ctypes.util

import pytest
from helpers import CASES

import calibrate

STEEL = (CASES / "steel.toml").read_text().replace("- G - Q", "- total(G, Q)")
LIBC = f"ctypes.CDLL({ctypes.util.find_library('c')!r})"
PLUGINS = {
    "sibling": "import beside\ndef total(g, q):\n    return beside.add(g, q)\n",
    "late sibling": "def total(g, q):\n    from beside import add\n    return add(g, q)\n",
    "cache": "import functools\n@functools.lru_cache\ndef total(g, q):\n    return g + q\n",
    "library": f"import atexit, ctypes, os\nlib = {LIBC}\nlib.puts(b'loaded')\nos.system('echo child')\n"
    "atexit.register(print, 'bye')\ndef total(g, q):\n    return float(g) + q + lib.abs(0)\n",
}


@pytest.mark.slow
@pytest.mark.parametrize("kinds", [*([kind] for kind in PLUGINS), list(PLUGINS)], ids=[*PLUGINS, "all"])
@pytest.mark.parametrize("sweep", ["", "[sweep]\nbeta = [3.8, 4]\n"], ids=["calls", "runs"])
def test_plugins_under_workers_with_clean_json(process, tmp_path, sweep, kinds):
    """Each kind of plugin works alone, and all work together in one formula."""
    (tmp_path / "models").mkdir()
    (tmp_path / "models/beside.py").write_text("def add(a, b):\n    return float(a) + b\n")
    words, formula = [], "G"
    for i, code in enumerate(map(PLUGINS.get, kinds)):
        (tmp_path / f"models/m{i}.py").write_text(code.replace("def total", f"def total{i}"))
        words, formula = [*words, "--plugin", f"models/m{i}.py"], f"total{i}({formula}, Q / {len(kinds)})"
    (tmp_path / "s.toml").write_text(STEEL.replace("total(G, Q)", formula) + sweep)
    found = process("assess", "s.toml", *words, "--json", "--workers", 2).json
    assert found["runs"][0]["beta"]["min"] == pytest.approx(3.324853, abs=1e-5)


def test_each_plugin_gets_its_own_neighbour(tmp_path):
    studies = []
    for name, scale in (("a", 1), ("b", 1.1)):
        (tmp_path / name).mkdir()
        (tmp_path / name / "beside.py").write_text(f"def add(a, b):\n    return {scale} * (a + b)\n")
        (tmp_path / name / "m.py").write_text(PLUGINS["late sibling"])
        (tmp_path / name / "s.toml").write_text(STEEL)
        studies.append(calibrate.load(tmp_path / name / "s.toml", plugins=[tmp_path / name / "m.py"]))
    first, second, again = (studies[i].assess().factors["beta_min"][0] for i in (0, 1, 0))
    assert first == again == pytest.approx(3.324853, abs=1e-5) and second < 3.1
