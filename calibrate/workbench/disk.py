"""The one owner of the served study's files. No window remembers what is on disk: each asks here, every time."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path

from .. import limits
from ..errors import InputError
from ..files.text import decode, read_bytes
from . import saving

#: A file's time and size, which change when it is saved. None if it is gone.
Stamp = tuple[int, int] | None


class ChangedOnDisk(InputError):
    """Saving would replace a file whose present content this window has not seen."""

    pass


@lru_cache(maxsize=32)
def text_of(content: bytes) -> str | None:
    """Return a file's content as text with plain newlines, or None if it is not text."""
    try:
        return decode(content, "")[0]
    except InputError:
        return None


class Disk:
    """Reads and saves the served study, whose file is at `study`, and the tables beside it."""

    def __init__(self, study: Path) -> None:
        self.study = study

    def content(self, path: Path) -> bytes | None:
        """Return a file's bytes, or None if it is gone or cannot be read."""
        try:
            return read_bytes(path, limits.STUDY_BYTES if path == self.study else limits.TABLE_BYTES)
        except InputError:
            return None

    def stamps(self, paths: Iterable[Path]) -> dict[Path, Stamp]:
        """Return the time and size of each file."""

        def stamp(path: Path) -> Stamp:
            try:
                status = path.stat()
            except OSError:
                return None
            return status.st_mtime_ns, status.st_size

        return {path: stamp(path) for path in paths}

    def save(self, text: str, based_on: bytes, tables: Mapping[Path, bytes], *, overwrite: bool) -> tuple[bytes, str]:
        """Write the study and its tables, and return the study's new content and a notice for the user.

        `based_on` is the content that the text was edited from. Anything else that would be replaced is someone's work
        which this window has not seen. So it raises ChangedOnDisk without `overwrite`, and with it a copy is kept.
        """
        content, may_garble = saving.encoded(text, based_on)
        files = {path: new for path, new in {**tables, self.study: content}.items() if self.content(path) != new}
        unseen = [path for path in files if path.exists() and (path != self.study or self.content(path) != based_on)]
        if unseen and not overwrite:
            raise ChangedOnDisk(self._conflict(unseen))

        remarks = ["The study is now UTF-8."] * may_garble
        try:
            for path in files:
                saving.require_writable(path)
            for path, new in files.items():
                if path in unseen or (path == self.study and may_garble and path.exists()):
                    remarks.append(f"{path.name} as it was is kept as {saving.keep_copy(path).name}.")
                path.parent.mkdir(parents=True, exist_ok=True)
                saving.write(path, new)
        except OSError as error:
            raise InputError(f"{path.name} cannot be written ({error.strerror}); download the study instead") from None
        return content, " ".join(remarks)

    def _conflict(self, paths: list[Path]) -> str:
        """Return the message that says why these files were not replaced."""
        return "; ".join(
            f"{path.name} has changed on disk since it was opened here"
            if path == self.study
            else f"{path.name} on disk differs from the one that was uploaded"
            for path in paths
        )
