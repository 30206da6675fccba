import contextlib
import functools
import gc
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main
from hypothesis import HealthCheck, settings

# The processes that tests start must run the checkout too.
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH")]))
# Both cores are in use already, and no process should compile the checkout again.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# With glibc, freed arrays are then used again, and not handed back to the system and fetched anew.
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**29))
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: takes long; `-m 'not slow'` leaves it out for a quick run")


def pytest_collection_modifyitems(items):
    """The longest tests go first, so that the other core is not left idle at the end. Each folder then stays with
    one worker, and shares its solutions or its browser."""
    items.sort(key=lambda item: {"library": 0, "workbench": 1}.get(item.path.parent.name, 2))
    gc.freeze()  # what has been imported is never garbage
    gc.set_threshold(100_000)


@pytest.fixture
def undrawn(monkeypatch):
    """Reports get no figures. It is only for tests that read no figure, page, Word file or PDF."""
    monkeypatch.setattr("calibrate.reporting.figures.gallery.pictures", lambda *_: ([], []))


@pytest.fixture
def unchecked(monkeypatch):
    """Runs get no accuracy check. It is only for tests of files and folders, which compare no β or factor."""
    monkeypatch.setattr("calibrate.analyses.checks.accuracy.is_checked", lambda _: False)


@pytest.fixture(autouse=True, scope="session")
def _own_state_folder(tmp_path_factory):
    """The workbench's unsaved work must not end up in the tester's own folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


class Finished:
    def __init__(self, code, out, err):
        self.code, self.out, self.err = code, out, err

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


_built_once = functools.cache(typer.main.get_command)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """The command, run inside this process and in an empty folder."""
    from calibrate.cli import main

    monkeypatch.setattr(typer.main, "get_command", _built_once)
    # A second process would start slowly, and would not see a test's patches. The fixture `process` has one.
    monkeypatch.setattr("calibrate.cli.commands.spare_process", lambda _: contextlib.nullcontext())
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["calibrate", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Finished(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def process(tmp_path):
    """The command as a process of its own."""

    def run(*words):
        command = [sys.executable, "-m", "calibrate", *map(str, words)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8", timeout=300)
        return Finished(done.returncode, done.stdout, done.stderr)

    return run
