"""Finished jobs kept on disk, so that an interrupted command can be resumed."""

import contextlib
import os
import shutil
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from ..errors import InputError

FOLDER = "unfinished"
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
        return not self.folder.is_dir() and any(self.folder.parent.glob("study-*"))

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


def clear(out: Path) -> None:
    """Once a result is safely written, the kept jobs have served their purpose."""
    for folder in (out / FOLDER).glob("study-*"):
        shutil.rmtree(folder, ignore_errors=True)
    with contextlib.suppress(OSError):
        (out / FOLDER).rmdir()
