"""Finished jobs kept on disk, so that an interrupted command can be resumed."""

import contextlib
import os
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from ..errors import InputError

FOLDER = "unfinished"
_STUDY, _JOB = re.compile("study-[0-9a-f]{24}"), re.compile(r"(run|draws)-[\d-]+\.(job|part)")
T = TypeVar("T")


@dataclass(frozen=True)
class Checkpoint(Generic[T]):
    """The finished jobs of one study, in the output folder `out`.

    Jobs are filed under a fingerprint of all inputs, so those of another study are never used. They are always saved,
    but are loaded only with `resume`.
    """

    out: Path
    fingerprint: str
    resume: bool
    pack: Callable[[T], bytes]
    unpack: Callable[[bytes], T]

    @property
    def folder(self) -> Path:
        return self.out / FOLDER / f"study-{self.fingerprint[:24]}"

    @property
    def changed(self) -> bool:
        """Whether jobs are kept only for other inputs, as happens when the study has been edited."""
        return not self.folder.is_dir() and bool(_job_folders(self.out))

    def load(self, key: str) -> T | None:
        """Return the saved answer of a job, or None if the job must be done."""
        try:
            return self.unpack((self.folder / f"{key}.job").read_bytes()) if self.resume else None
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):  # a damaged job is simply done again
            return None

    def save(self, key: str, answer: T) -> None:
        """Keep a job's answer. It is written under another name first, so that an interruption leaves no half file."""
        draft = self.folder / f"{key}.part"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(self.pack(answer))
            os.replace(draft, self.folder / f"{key}.job")
        except OSError as error:
            raise InputError(f"{self.folder.parent}: cannot keep the finished runs there ({error.strerror})") from None


def _job_folders(out: Path) -> list[Path]:
    """Return the folders that hold jobs. A user may have other things in a folder of the same name."""
    return [path for path in (out / FOLDER).glob("study-*") if _STUDY.fullmatch(path.name) and not path.is_symlink()]


def clear(out: Path) -> None:
    """Delete the kept jobs, once a result is safely written. Any other file stays."""
    for folder in _job_folders(out):
        with contextlib.suppress(OSError):
            for file in folder.iterdir():
                if _JOB.fullmatch(file.name):
                    file.unlink()
            folder.rmdir()
            folder.parent.rmdir()
