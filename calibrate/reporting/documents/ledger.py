"""An output folder's list of the files that calibrate wrote in it, with the hash that each then had."""

import hashlib
import json
import os
import re
from contextlib import suppress
from pathlib import Path

LEDGER = ".written-by-calibrate.json"
#: A folder may come from someone else, so its list can name nothing outside it.
_NAME = re.compile(r"(figures/)?\w[\w-]*\.\w+|inputs(/[^\x00-\x1f/\\:. ][^\x00-\x1f/\\:]*)+")


def hash_of(path: Path) -> str | None:
    """Return a file's SHA-256, or None unless it is an ordinary file that can be read. calibrate writes no links."""
    with suppress(OSError):
        if path.is_file() and not path.is_symlink():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


class Ledger:
    """The files of one kind of output in a folder. `hashes` has each file's hash by its name.

    A calibration and a fit can share a folder, so each kind of output has its own list.
    """

    def __init__(self, folder: Path, kind: str) -> None:
        self._folder, self._kinds = folder, dict[str, dict[str, str]]()
        #: Something else has the list's name, or the list is damaged.
        self.is_foreign = os.path.lexists(folder / LEDGER)
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
            hashes_by_kind = json.loads((folder / LEDGER).read_bytes())["sha256"]
            self._kinds = {
                kind: {name: str(digest) for name, digest in files.items() if _NAME.fullmatch(name)}
                for kind, files in hashes_by_kind.items()
            }
            self.is_foreign = False
        self.hashes = self._kinds.setdefault(kind, {})

    def is_as_written(self, name: str) -> bool:
        """Return whether calibrate wrote this file, and it has not changed since."""
        return name in self.hashes and hash_of(self._folder / name) == self.hashes[name]

    def text(self) -> str:
        """Return the contents of the ledger's file, with the lists of every kind of output."""
        about = "calibrate wrote these files. It replaces or removes no others, and none that has changed since."
        return json.dumps({"about": about, "sha256": self._kinds}, indent=1, sort_keys=True) + "\n"
