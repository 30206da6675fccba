"""Uncertainty draws, executors and resuming."""

import math
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import CASES, case, first, normal, run
from scipy import stats

import calibrate

SWEEP = (CASES / "steel.toml").read_text() + "[sweep]\nbeta = [3.0, 3.3, 3.6, 3.9, 4.2, 4.5]\n"


def linear(uncertainty, **variables):
    """The optimum is gamma = m + 3·s exactly."""
    return {
        "constants": {"m": 1, "s": 0.1, "idle": 1},
        "variables": {"S": normal("m", "s")} | variables,
        "factors": {"gamma": {"start": 1.5, "min": 0, "max": 9}},
        "limit_states": {"g": "gamma - S"},
        "target": {"beta": 3},
        "uncertainty": uncertainty,
    }


def test_the_interval_and_its_driver_in_closed_form():
    found = run(linear({"m": normal("m", 0.02), "s": normal(0.1, 0.02), "idle": normal(1, 1), "draws": 300}))[
        "uncertainty"
    ]
    gamma = found["factors"]["gamma"]
    assert gamma["interval"] == pytest.approx(stats.norm(1.3, math.hypot(0.02, 0.06)).interval(0.9), abs=0.01)
    assert gamma["driver"] == "s"
    assert gamma["shares"] == pytest.approx({"m": 0.1, "s": 0.9, "idle": 0}, abs=0.06)


def test_the_interval_from_data_is_the_noncentral_t_one():
    """The factor is μ + 3σ, whose exact confidence limits are the tolerance limits of a normal sample."""
    data = stats.norm(1, 0.1).rvs(40, random_state=3)
    found = run(linear({}, S={"dist": "normal", "data": pd.DataFrame({"r": data})}))["uncertainty"]
    k = np.array(stats.nct(39, 3 * math.sqrt(40)).interval(0.9)) / math.sqrt(40)
    assert found["draws"] == 200
    assert found["factors"]["gamma"]["interval"] == pytest.approx(data.mean() + k * data.std(ddof=1), abs=0.015)


def test_draws_without_an_answer_are_not_dropped_quietly():
    assert run(linear({"s": normal(0.1, 0.05), "draws": 60}))["warnings"][0]["code"] == "draws-failed"
    with pytest.raises(calibrate.SolveError, match="draws have no answer"):
        run(linear({"s": normal(0.1, 0.2), "draws": 20}))


def test_a_sweep_shows_every_runs_interval():
    result = calibrate.load(linear({"m": normal(1, 0.1), "draws": 20}) | {"sweep": {"beta": [3, 4]}}).run()
    for low, high in result.factors[["low.gamma", "high.gamma"]].to_numpy():
        assert f"{low:.3f}  {high:.3f}  m" in repr(result)


@pytest.mark.slow
def test_any_executor_gives_the_same_result():
    study = calibrate.load(
        linear({"m": normal(1, 0.1), "draws": 30})
        | {"sweep": {"beta": [3, 4]}, "calibration": {"method": "importance"}}
    )
    with ThreadPoolExecutor(3) as pool:
        assert study.run(executor=pool).to_dict() == study.run().to_dict()


def test_a_lone_run_shares_out_a_scalar_models_calls():
    class Counting(ThreadPoolExecutor):
        submitted = 0

        def submit(self, *args):
            self.submitted += 1
            return super().submit(*args)

    study = calibrate.load(case("steel", limit_states={"g": lambda z, R, G, Q: math.fsum([z * R, -G, -Q])}))
    with Counting(2) as pool:
        assert first(study.assess(executor=pool)) == first(study.assess())
    assert pool.submitted > 10


@pytest.mark.slow
def test_local_workers_with_a_plugin(cli, process, tmp_path):
    (tmp_path / "m.py").write_text("import math\ndef total(g, q):\n    return math.fsum([g, q])\n")
    (tmp_path / "s.toml").write_text(SWEEP.replace("- G - Q", "- total(G, Q)"))
    words = ["run", "s.toml", "--plugin", "m.py", "--json"]
    assert process(*words, "--workers", 2).json == cli(*words).json


@pytest.mark.slow
@pytest.mark.parametrize("changed", [False, True])
def test_resume(cli, tmp_path, monkeypatch, changed, undrawn):
    from calibrate.analyses import commands, routes

    monkeypatch.setattr(routes, "_MOST_RUNS", 3)
    (tmp_path / "s.toml").write_text(SWEEP)
    real, solved = commands.calibrate, []

    def interrupted(plan, own, detail, prepared):
        if not detail:  # it is one of the explorer's runs, which are not kept
            return real(plan, own, detail, prepared)
        solved.append(own.label["beta"])
        if len(solved) == 4:
            raise KeyboardInterrupt
        return real(plan, own, detail, prepared)

    monkeypatch.setattr(commands, "calibrate", interrupted)
    assert cli("run", "s.toml", "--out", "o").code != 0
    (tmp_path / "s.toml").write_text(SWEEP.replace("0.35", "0.3") if changed else SWEEP)
    resumed = cli("run", "s.toml", "--out", "o", "--resume", "--json")
    assert solved[4:] == ([3.0, 3.3, 3.6] if changed else []) + [3.9, 4.2, 4.5]
    assert ("changed" in resumed.err) == changed
    assert resumed.json["runs"] == cli("run", "s.toml", "--out", "p", "--json").json["runs"]
    assert not (tmp_path / "o/unfinished").exists()
    solved.clear()
    assert (cli("run", "s.toml", "--out", "o", "--resume", "--json").json["runs"], solved) == (resumed.json["runs"], [])


@pytest.mark.slow
def test_a_cluster_survives_the_loss_of_a_worker(cli, process, tmp_path):
    distributed = pytest.importorskip("distributed")
    # The first worker to call the model notes its process number and waits there to be killed.
    (tmp_path / "m.py").write_text(
        "import os, time\ndef total(g, q):\n    try:\n"
        f"        with open({str(tmp_path / 'pid')!r}, 'x') as file:\n            file.write(str(os.getpid()))\n"
        "        time.sleep(100)\n    except FileExistsError:\n        pass\n    return g + q\n"
    )
    (tmp_path / "s.toml").write_text(SWEEP.replace("- G - Q", "- total(G, Q)"))
    words = ["run", "s.toml", "--plugin", "m.py", "--json"]
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "n_workers": 2,
        "threads_per_worker": 1,
        "silence_logs": 50,
    }
    with distributed.LocalCluster(**options) as cluster, ThreadPoolExecutor(1) as background:
        ours = [nanny.pid for nanny in cluster.workers.values()]
        running = background.submit(process, *words, "--scheduler", cluster.scheduler_address)
        for _ in range(1200):
            if running.done() or ((tmp_path / "pid").exists() and (tmp_path / "pid").read_text()):
                break
            time.sleep(0.05)
        victim = int((tmp_path / "pid").read_text())
        assert victim in ours and not running.done()
        os.kill(victim, signal.SIGKILL)
        found = running.result().json
    assert found == cli(*words).json
