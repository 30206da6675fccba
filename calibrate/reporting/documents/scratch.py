"""The hidden folder in which output is first written, and the lock that lets one command at a time write there."""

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
    """Create a hidden folder with a random name inside `folder`, and return it.

    `tempfile` is not used, because on Windows the files moved out of its folders stay unreadable to colleagues.
    """
    scratch = folder / f"{_PREFIX}{uuid.uuid4().hex[:12]}"
    scratch.mkdir()
    return scratch


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """Lock an output folder, and yield a scratch folder in it with the empty subfolders NEW and OLD.

    Other commands wait meanwhile, so any other scratch folder was left by a killed run, and is removed.
    """
    with _locked(folder):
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
    """Return whether calibrate made this folder. Those of release 0.1 have other names, and are known by contents."""
    has_our_name = re.fullmatch("[0-9a-f]{12}", path.name.removeprefix(_PREFIX))
    return bool(has_our_name) or set(os.listdir(path)) <= {NEW, OLD}


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold the lock of an output folder, or go on without one if it cannot be made.

    The lock files are in the user's state folder. All output folders share 256 of them, so they never pile up.
    """
    from filelock import FileLock

    key = hashlib.sha256(os.fsencode(os.path.normcase(folder.resolve()))).hexdigest()[:2]
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError, RuntimeError):  # an account without a home still gets its files
            locks = user_state_path("calibrate", appauthor=False) / "locks"
            locks.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(locks / key))
        yield
