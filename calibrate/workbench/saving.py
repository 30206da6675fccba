"""Writing over a user's file, so that neither its content nor its place in the file system is lost."""

import os
import shutil
import uuid
from contextlib import suppress
from itertools import count
from pathlib import Path

from ..files.text import decode

_BOM = "\ufeff"


def encoded(text: str, original: bytes) -> tuple[bytes, bool]:
    """Return the text as bytes with the original's line ends, and whether some of the original's letters may be lost.

    A code page that was guessed may be the wrong one. If the text is written in that same page, every letter that was
    not edited gets its own bytes back. Where that is not possible, the text is written as UTF-8.
    """
    text = text.replace("\n", "\r\n") if b"\r\n" in original else text
    if guessed := decode(original, "")[1]:
        with suppress(UnicodeError, LookupError):
            content = text.encode(guessed)
            if original.decode(guessed).encode(guessed) == original and decode(content, "")[1] in (guessed, ""):
                return content, False
    return (_BOM * original.startswith(_BOM.encode()) + text).encode(), bool(guessed)


def keep_copy(path: Path) -> Path:
    """Copy a file to the first free name of NAME.original, NAME.original-2 and so on, and return that path."""
    copies = (path.with_name(f"{path.name}.original{f'-{i}' * (i > 1)}") for i in count(1))
    shutil.copy2(path, copy := next(name for name in copies if not os.path.lexists(name)))
    return copy


def require_writable(path: Path) -> None:
    """Raise PermissionError if the file exists and is read-only."""
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(0, "it is read-only")


def write(path: Path, content: bytes) -> None:
    """Write a file: by replacing it in one step where that loses nothing, and otherwise in place.

    While it is written in place, a whole copy of the new content lies beside it.
    """
    fresh = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}")
    try:
        with fresh.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())  # the kept work is deleted next, so this must outlast a loss of power
        if not path.exists():
            fresh.replace(path)
        elif _can_stand_for(fresh, path):
            shutil.copymode(path, fresh)
            fresh.replace(path)
        else:
            _in_place(path, content)
    finally:
        fresh.unlink(missing_ok=True)


def _can_stand_for(fresh: Path, path: Path) -> bool:
    """Return whether the fresh file can replace the old one without loss.

    It might lack the old one's hard links, owner, group, tags or access lists. Only Linux shows the last two.
    """
    new, old, attributes_of = fresh.stat(), path.stat(), getattr(os, "listxattr", None)
    has_same_attributes = attributes_of is not None
    with suppress(OSError):  # this file system has none
        has_same_attributes = attributes_of is not None and attributes_of(path) == attributes_of(fresh)
    return old.st_nlink == 1 and (new.st_uid, new.st_gid) == (old.st_uid, old.st_gid) and has_same_attributes


def _in_place(path: Path, content: bytes) -> None:
    """Overwrite a file's content without replacing the file. If that fails, the old content is put back."""
    before = path.read_bytes()
    with path.open("r+b", buffering=0) as file:
        try:
            if file.write(content) != len(content):
                raise OSError(0, "the disk is full")
            file.truncate()
        except OSError:
            file.seek(0)
            file.write(before)
            file.truncate()
            raise
