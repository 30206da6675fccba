"""Workers that have other code, or none. The scheduler and its workers all run here, on loopback."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import CASES, ROOT

from calibrate.errors import SolveError
from calibrate.execution import workers

distributed = pytest.importorskip("distributed")
WORDS = ["run", "s.toml", "--json", "--method", "sorm"]  # by FORM, the runs would be one job, which needs no worker


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    monkeypatch.setattr("calibrate.execution.cluster._FOR_A_BETTER_ONE", 0.3)
    (tmp_path / "s.toml").write_text((CASES / "steel.toml").read_text() + "[sweep]\nbeta = [3, 3.5, 4, 4.5]\n")
    started = []

    def join(kind):
        """A worker with the same code, with one line changed under the same version number, or with none."""
        path = ROOT if kind == "same" else tmp_path / kind
        if kind == "changed":
            shutil.copytree(ROOT / "calibrate", path / "calibrate")
            with (path / "calibrate/optimise/objectives.py").open("a") as file:
                file.write("_squared = None\n")
        elif kind == "none":
            path.mkdir()
            (path / "calibrate.py").write_text("raise ModuleNotFoundError('calibrate')")
        command = [
            "-m",
            "distributed.cli.dask_worker",
            own.scheduler_address,
            "--host",
            "127.0.0.1",
            "--no-nanny",
            "--no-dashboard",
        ]
        environment = os.environ | {"PYTHONPATH": str(path)}
        started.append(
            subprocess.Popen([sys.executable, *command], cwd=path, env=environment, stderr=subprocess.DEVNULL)
        )
        with distributed.Client(own, set_as_default=False) as client:
            client.wait_for_workers(len(started), timeout=60)

    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None, silence_logs=50) as own:
        yield own.scheduler_address, join
        for worker in started:
            worker.kill()
            worker.wait()


@pytest.mark.slow
def test_only_workers_with_the_same_code_are_used_and_without_any_the_command_ends(cli, process, cluster):
    address, join = cluster
    with ThreadPoolExecutor(1) as background:  # a worker that joins late is checked too
        running = background.submit(cli, *WORDS, "--scheduler", address)
        join("changed")
        assert (running.result().code, running.result().out) == (3, "")
    join("none")
    done = process(*WORDS, "--scheduler", address)
    assert (done.code, "no calibrate" in done.err, "install the same version" in done.err) == (3, True, True)
    join("same")
    done = cli(*WORDS, "--scheduler", address)
    assert done.json == cli(*WORDS).json and "is not used" in done.err


def test_a_scheduler_with_another_python_is_named(cluster, monkeypatch):
    monkeypatch.setattr("calibrate.execution.cluster._PYTHON", "3.99")
    with (
        pytest.raises(SolveError, match=r"scheduler runs Python .* this is 3\.99"),
        workers.workers(None, cluster[0], "calibrate", print),
    ):
        pass


def test_a_pool_on_windows_is_no_larger_than_it_allows(monkeypatch):
    monkeypatch.setattr(workers, "sys", type("Windows", (), {"platform": "win32"}))
    with workers.workers(200, None, "calibrate", print) as pool:
        assert pool._max_workers == 61
