"""The hidden folder in which output is drafted, and the turns that commands take in one output folder."""

import hashlib
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from platformdirs import user_state_path

_PREFIX = ".calibrate-"
NEW, OLD = "new", "old"


def make_scratch(folder: Path) -> Path:
    """An ordinary folder. On Windows, files moved out of one of `tempfile`'s stay unreadable to colleagues."""
    scratch = folder / f"{_PREFIX}{uuid.uuid4().hex[:12]}"
    scratch.mkdir()
    return scratch


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """It has an empty NEW and OLD. Meanwhile other commands wait, so any other scratch folder is a killed run's."""
    with _turn_in(folder):
        for path in folder.glob(f"{_PREFIX}*"):
            with suppress(OSError):
                if _is_scratch(path):
                    shutil.rmtree(path)
        scratch = make_scratch(folder)
        try:
            (scratch / NEW).mkdir()
            (scratch / OLD).mkdir()
            yield scratch
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def _is_scratch(path: Path) -> bool:
    """Release 0.1 named them at random, so those are known by what they hold."""
    has_our_name = re.fullmatch("[0-9a-f]{12}", path.name.removeprefix(_PREFIX))
    return bool(has_our_name) or set(os.listdir(path)) <= {NEW, OLD}


@contextmanager
def _turn_in(folder: Path) -> Iterator[None]:
    """The lock lies in the user's own folder for such things. All output folders share 256, so they never pile up."""
    from filelock import FileLock

    key = hashlib.sha256(os.fsencode(os.path.normcase(folder.resolve()))).hexdigest()[:2]
    with ExitStack() as held:
        with suppress(OSError, NotImplementedError, RuntimeError):  # an account without a home still gets its files
            locks = user_state_path("calibrate", appauthor=False) / "locks"
            locks.mkdir(parents=True, exist_ok=True)
            held.enter_context(FileLock(locks / key))
        yield
