"""Writing a set of files so that a failed or interrupted run leaves the earlier set whole."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

from ...errors import InputError

RESULT_FILES = (
    "result.json",
    "report.html",
    "factors.csv",
    "members.csv",
    "components.csv",
    "results.xlsx",
    "calculator.xlsx",
    "factors.md",
    "factors.tex",
)


def _refusal(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"{folder}: cannot write there ({error.strerror or error}); choose another folder, or close any program "
        "that has its files open"
    )


def _scratch(folder: Path) -> Path:
    """An ordinary folder. On Windows, files moved out of one of `tempfile`'s stay unreadable to colleagues."""
    scratch = folder / f".calibrate-{uuid.uuid4().hex[:12]}"
    scratch.mkdir()
    return scratch


def check_writable(folder: Path) -> None:
    """Called before a solve. It leaves nothing behind, not even the folder."""
    try:
        existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
        _scratch(existing).rmdir()
        for name in (*RESULT_FILES, "figures"):
            if (folder / name).exists() and (folder / name).is_dir() != (name == "figures"):
                raise InputError(f"{folder / name}: cannot write there, because something else has this name; move it")
    except OSError as error:
        raise _refusal(folder, error) from None


@contextlib.contextmanager
def staged(folder: Path, outdated: Callable[[], list[Path]]) -> Iterator[Path]:
    """Yields a draft folder. On success its files replace those in `folder`, and the other `outdated` ones go."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = _scratch(folder)
        try:
            draft, backup = Path(scratch, "new"), Path(scratch, "old")
            draft.mkdir()
            backup.mkdir()
            yield draft
            files = {folder / path.relative_to(draft): path for path in sorted(draft.rglob("*")) if path.is_file()}
            _swap(dict.fromkeys(outdated()) | files, backup)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        raise _refusal(folder, error) from None


def _swap(files: dict[Path, Path | None], backup: Path) -> None:
    changed: list[tuple[Path, Path]] = []
    try:
        for i, (target, new) in enumerate(files.items()):
            target.parent.mkdir(exist_ok=True)
            if target.exists():
                try:
                    os.link(target, backup / str(i))
                except OSError:
                    shutil.copy2(target, backup / str(i))
            changed.append((target, backup / str(i)))
            if new is None:
                target.unlink()
            else:
                os.replace(new, target)
    except BaseException:
        for target, old in reversed(changed):
            with contextlib.suppress(OSError):
                os.replace(old, target) if old.exists() else target.unlink()
        raise
