"""Measure calibrate against its last release, OpenTURNS and a bare kernel: python benchmarks/run.py

It needs Linux or macOS, a clone with its history, Chromium, and the `bench` extra.
"""

import compileall
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from subprocess import PIPE
from typing import Any

import committee
import exports
import numpy as np
import records
import stations
import true_beta
import yardstick

import calibrate

REPEATS = 5
MOST_TURNS, PATIENCE = 15, 20  # after so many turns, or seconds, a study is not timed again
SECOND_DRAFT = """
extends = "eurocode-committee"
set = { "cov_Q[snow]" = 0.25, "TE.cov" = 0.075, beta = 3.6 }
"""
MILLION = 1_000_000
RELEASE = "a402b21"
ROOT = Path(__file__).resolve().parents[1]


def timed(job: Callable[[], Any], repeats: int = REPEATS) -> tuple[float, Any]:
    """The median time, and the last result."""
    times = []
    for _ in range(repeats):
        begun = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - begun)
    return statistics.median(times), result


def command(*words: Any, home: Path = ROOT, repeats: int = REPEATS) -> tuple[float, float]:
    """Seconds and peak MiB of a whole command, start-up included. `home` holds the package to run."""

    def once() -> float:
        process = subprocess.Popen(
            [sys.executable, "-m", "calibrate", *map(str, words)],
            cwd=home,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            sys.exit(f"calibrate {' '.join(map(str, words))} failed")
        return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)

    return timed(once, repeats)


def report(what: str, figure: str) -> None:
    print(f"| {what} | {figure} |", flush=True)


def beside_release(what: str, ours: float, theirs: float) -> None:
    print(f"| {what} | {ours:.3g} s | {theirs:.3g} s | {theirs / ours:.3g} × |", flush=True)


def agree(what: str, ours: Any, theirs: Any, tolerance: float) -> None:
    gap = np.abs(np.asarray(ours) - theirs).max()
    report(f"Largest difference in {what}", f"{gap:.0e}")
    if not gap < tolerance:
        sys.exit(f"the results disagree: {what}")


def load(count: int) -> calibrate.Study:
    return calibrate.load(tomllib.loads(yardstick.study(count)))


@contextmanager
def everyday(home: Path) -> Iterator[tuple[list[str], Callable[[str], dict[str, Any]]]]:
    """A warm process of the package in `home`: the work that it knows, and a function that times one."""
    script, environment = ROOT / "benchmarks/everyday.py", os.environ | {"PYTHONPATH": str(home)}
    with subprocess.Popen([sys.executable, script], env=environment, stdin=PIPE, stdout=PIPE, text=True) as process:

        def once(what: str) -> dict[str, Any]:
            print(json.dumps(what), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield json.loads(process.stdout.readline()), once


def by_turns(what: str, timers: list[Callable[[str], dict[str, Any]]]) -> list[tuple[float, list[float]]]:
    """Each release's median time, and its factors. Taking turns, they meet the same load on the machine."""
    rounds, begun = [], time.perf_counter()
    while len(rounds) < 3 or (len(rounds) <= MOST_TURNS and time.perf_counter() - begun < PATIENCE):
        rounds.append([once(what) for once in timers])
        if max(one["seconds"] for one in rounds[-1]) > PATIENCE:  # warming up is then of no account
            return [(one["seconds"], one["factors"]) for one in rounds[-1]]
    return [(statistics.median(one["seconds"] for one in own[1:]), own[0]["factors"]) for own in zip(*rounds)]


def _agreement(what: str) -> float:
    """Some components of `lu-beams` go to importance sampling, whose noise moves the factors along a flat valley."""
    return 1e-4 if "true β" not in what else 0.05 if "lu-beams" in what else 0.005


def everyday_work(release: Path) -> None:
    with everyday(ROOT) as (work, now), everyday(release) as (_, released):
        for what in work:
            (ours, factors), (theirs, before) = by_turns(what, [now, released])
            beside_release(what, ours, theirs)
            if len(factors) != len(before) or not np.allclose(factors, before, atol=_agreement(what)):
                sys.exit(f"the results disagree: {what}")


def against_release(folder: Path) -> float:
    """Returns the seconds of the million-component command."""
    print("| Work | Now | Last release | Faster by |\n|:--|--:|--:|--:|")
    release = folder / "release"
    release.mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=release, check=True)
    for library in ("designspaces", "targets"):  # or an editable install would lend it today's studies
        (release / "calibrate" / library).symlink_to(release / library)
    for home in (ROOT, release):  # as an installed package is
        compileall.compile_dir(home / "calibrate", quiet=1)
    everyday_work(release)
    words = "run", "eurocode-committee", "--out"
    turns = [
        [command(*words, folder / home.name / "report", home=home, repeats=1)[0] for home in (ROOT, release)]
        for _ in range(REPEATS)
    ]
    beside_release("Command: `run eurocode-committee --out`", *map(statistics.median, zip(*turns)))
    for count, flags, repeats in (
        (300_000, ["--json"], 3),
        (100_000, ["--out", folder / "out"], 3),
        (MILLION, ["--summary"], REPEATS),
    ):
        (folder / "study.toml").write_text(yardstick.study(count))
        ours, theirs = (
            command("assess", folder / "study.toml", *flags, home=home, repeats=repeats) for home in (ROOT, release)
        )
        beside_release(f"Command: `assess {flags[0]}`, {count:,} components", ours[0], theirs[0])
    print("\n| Measure | Result |\n|:--|--:|")
    report("Peak memory of the million-component command", f"{ours[1]:.0f} MiB")
    seconds, memory = command("run", folder / "study.toml", "--summary", repeats=1)
    report("Command: `run --summary`, 1,000,000 components", f"{seconds:.0f} s; {memory:.0f} MiB")
    for count in (10_000, 100_000):
        (folder / "study.toml").write_text(yardstick.study(count))
        seconds, memory = command("assess", folder / "study.toml", "--summary", "--method", "line-sampling", repeats=3)
        report(f"Command: `assess --summary` by lines, {count:,} components", f"{seconds:.1f} s; {memory:.0f} MiB")
    for what, table in records.TABLES.items():
        records.write(folder / "records.csv", *table)
        seconds, memory = command("fit", folder / "records.csv", "--maxima", "--by", "station", repeats=1)
        report(f"Command: `fit --maxima --by`, {what}", f"{seconds:.0f} s; {memory:,.0f} MiB")
    seconds, memory = command("run", stations.write(folder, 7000), repeats=1)
    report("Command: `run` by lines, `asce-snow` with 7,000 synthetic stations", f"{seconds:.0f} s; {memory:.0f} MiB")
    (folder / "draft.toml").write_text(SECOND_DRAFT)
    for name, study in (("first", "eurocode-committee"), ("second", folder / "draft.toml")):
        command("run", study, "--scenario", "eq-8.12-by-load", "--out", folder / name, repeats=1)
    seconds = command("compare", folder / "first", folder / "second", "--why")[0]
    report("Command: `compare --why`, three changes to the committee's model", f"{seconds:.1f} s")
    for what, study in (
        ("`run`, an export of a million rows that is widened, filtered and joined", exports.girders(folder, MILLION)),
        ("`run` by lines, a seismic map of 5,000 sites", exports.seismic_map(folder, 5000)),
    ):
        seconds, memory = command("run", study, repeats=3)
        report(f"Command: {what}", f"{seconds:.1f} s; {memory:.0f} MiB")
    return ours[0]


def beside_openturns_sampling() -> None:
    count = 10_000
    seconds, result = timed(lambda: load(count).assess(method="line-sampling"), 3)
    rows, (a, cov) = np.arange(0, count, 1001), yardstick.grid(count)
    theirs = {
        method: timed(lambda own=method: true_beta.openturns_betas(own, a[rows], cov[rows]), 1)
        for method in true_beta.METHODS
    }
    fastest = min(theirs, key=lambda method: theirs[method][0])
    mine, best = seconds / count, theirs[fastest][0] / rows.size
    report(
        f"The true β to ±{true_beta.ERROR}, per component: lines; OpenTURNS's fastest, {fastest}",
        f"{mine * 1e3:.2f} ms; {best * 1e3:.0f} ms; {best / mine:,.0f} ×",
    )
    agree(f"those β, {rows.size} components", result.components["beta"].to_numpy()[rows], theirs[fastest][1], 0.01)


def redraw(method: str = "form") -> float:
    """In Chromium, from the input's event to the first frame that shows its answer."""
    sys.path[:0] = [str(ROOT / "tests"), str(ROOT / "tests/workbench")]
    from driving import chromium, serving, settled, visiting

    script = """async (beta) => {
        const field = document.querySelector('[aria-label="Target β"]'), begun = performance.now();
        field.value = beta;
        field.dispatchEvent(new Event("input", { bubbles: true }));
        do await new Promise(requestAnimationFrame); while (document.querySelector("#answer.stale"));
        await new Promise(requestAnimationFrame);
        return (performance.now() - begun) / 1000;
    }"""
    os.environ["XDG_STATE_HOME"] = tempfile.mkdtemp()  # so that its what-ifs are not offered to you as unsaved work
    with serving(ROOT, "eurocode-committee") as address, chromium() as browser, visiting(browser, address) as page:
        settled(page)
        page.get_by_label("Method").select_option(method)
        settled(page)
        return statistics.median(page.evaluate(script, f"{3.25 + 0.1 * i:.2f}") for i in range(2 * REPEATS + 1))


def explorer() -> str:
    """Return the size of the flagship's explorer, and the time from a move of the target until it is laid out."""
    sys.path.insert(0, str(ROOT / "tests"))
    from workbench.driving import chromium

    script = """(index) => {
        const slider = document.querySelector("[data-control=beta]"), begun = performance.now();
        slider.value = index;
        slider.dispatchEvent(new Event("input"));
        document.body.getBoundingClientRect();
        return performance.now() - begun;
    }"""
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        file = calibrate.load("eurocode-committee").run().report(folder).with_name("explorer.html")
        (page := browser.new_page()).goto(file.as_uri())
        milliseconds = statistics.median(page.evaluate(script, index) for index in range(11))
        return f"{file.stat().st_size / 1e6:.2f} MB; {milliseconds:.0f} ms"


def model_calls() -> Iterator[int]:
    folder = ROOT / "tests/cases/routes"
    study = tomllib.loads((folder / "column.toml").read_text(encoding="utf-8"))
    for sweep in ({}, {"sweep": {"beta": [3.3, 3.55, 3.8, 4.05, 4.3]}}):
        runs = calibrate.load(study | sweep, plugins=[folder / "column.py"]).run().to_dict()["runs"]
        yield sum(run["model_calls"] for run in runs)


def main() -> None:
    # A child's peak memory starts from its parent's, so the commands go first, while this process is small.
    with tempfile.TemporaryDirectory() as folder:
        whole = against_release(Path(folder))
    for words in (["--help"], ["run", "eurocode-committee"]):
        report(f"`calibrate {' '.join(words)}`", f"{command(*words)[0]:.2f} s")

    report("Workbench: from a change of target to the redrawn page, `eurocode-committee`", f"{redraw():.2f} s")
    report("The same by line sampling", f"{redraw('line-sampling'):.2f} s")
    report("The explorer of `eurocode-committee`: its size; the answer to a control", explorer())
    report(
        "Calls of the Python model of a column: for one target; for five",
        "; ".join(f"{calls:,}" for calls in model_calls()),
    )

    theirs, factors = timed(committee.openturns_calibration, 1)
    mine, result = timed(lambda: calibrate.load("eurocode-committee").run(scenario="eq-8.12"))
    report(
        "The Eurocode committee's calibration: calibrate; OpenTURNS in SciPy",
        f"{mine:.3f} s; {theirs:.0f} s; {theirs / mine:,.0f} ×",
    )
    agree("those factors", result.factors.loc[0, ["gamma_G", "gamma_Q"]].astype(float), factors, 3e-3)

    beside_openturns_sampling()

    large = load(MILLION)
    solve = timed(lambda: large.assess(summary=True))[0]
    a, cov = yardstick.grid(MILLION)
    ours = large.assess().components["beta"].to_numpy()
    bare, betas = timed(lambda: yardstick.bare_kernel(a, cov), 3)
    report("Per component without start-up: calibrate; bare kernel", f"{solve:.2f} µs; {bare:.2f} µs")
    agree("β from the bare kernel, all components", ours, betas, 1e-4)
    rows = np.arange(0, MILLION, 2001)
    for what, stripped in (("FORM built per component", False), ("stripped to its nearest-point solver", True)):
        seconds, betas = timed(
            lambda s=stripped: yardstick.openturns_betas(
                a[rows], cov[rows], np.full(rows.size, yardstick.Z), stripped=s
            ),
            3,
        )
        ratio = seconds / rows.size * MILLION / whole
        report(
            f"OpenTURNS, {what}: per component; our command's rate against it",
            f"{seconds / rows.size * 1e3:.2f} ms; {ratio:,.0f} ×",
        )
    agree(f"β from OpenTURNS, {rows.size} components", ours[rows], betas, 1e-3)


if __name__ == "__main__":
    main()
