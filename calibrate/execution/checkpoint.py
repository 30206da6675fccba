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
    """Jobs are filed under a fingerprint of all inputs, so those of another study are never used."""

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
        return not self.folder.is_dir() and bool(_kept_in(self.out))

    def load(self, key: str) -> T | None:
        try:
            return self.unpack((self.folder / f"{key}.job").read_bytes()) if self.resume else None
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):  # a damaged job is simply done again
            return None

    def save(self, key: str, answer: T) -> None:
        draft = self.folder / f"{key}.part"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(self.pack(answer))
            os.replace(draft, self.folder / f"{key}.job")
        except OSError as error:
            raise InputError(f"{self.folder.parent}: cannot keep the finished runs there ({error.strerror})") from None


def _kept_in(out: Path) -> list[Path]:
    """The folders that hold jobs. A user may have others in a folder of the same name."""
    return [path for path in (out / FOLDER).glob("study-*") if _STUDY.fullmatch(path.name) and not path.is_symlink()]


def clear(out: Path) -> None:
    """Once a result is safely written, the kept jobs have served their purpose. Any other file stays."""
    for folder in _kept_in(out):
        with contextlib.suppress(OSError):
            for file in folder.iterdir():
                if _JOB.fullmatch(file.name):
                    file.unlink()
            folder.rmdir()
            folder.parent.rmdir()
