"""Files as the page sends them. They are known by their names alone, and none is written anywhere on arrival."""

import io
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import PurePosixPath, PureWindowsPath

from .. import limits
from ..errors import InputError
from .draft import file_key


def by_name(files: Mapping[str, bytes]) -> dict[str, bytes]:
    """Return the files by their names without folders. Two different files of one name raise InputError."""
    first_paths: dict[str, str] = {}
    for path, content in files.items():
        first = first_paths.setdefault(file_key(PureWindowsPath(path).name), path)
        if files[first] != content:
            raise InputError(
                f"{first} and {path} would be the same uploaded file. Rename one, or open the study from its folder "
                "with 'calibrate serve STUDY'"
            )
    return {PureWindowsPath(path).name: files[path] for path in first_paths.values()}


def unpacked(files: Mapping[str, bytes]) -> dict[str, bytes]:
    """Return the files, with each zip replaced by the files that it holds."""
    loose = {name: content for name, content in files.items() if not name.casefold().endswith(".zip")}
    for name in files.keys() - loose.keys():
        try:
            with zipfile.ZipFile(io.BytesIO(files[name])) as archive:
                entries = [entry for entry in archive.infolist() if not entry.is_dir() and not _is_hidden(entry)]
                if sum(entry.file_size for entry in entries) > limits.UPLOAD_BYTES:
                    raise InputError(f"{name} holds more than the limit of {limits.UPLOAD_BYTES // 1_000_000} MB")
                loose |= {entry.filename: archive.read(entry) for entry in entries}
        except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError):
            raise InputError(f"{name} cannot be unpacked; unpack it yourself, and choose its files") from None
    return loose


def _is_hidden(entry: zipfile.ZipInfo) -> bool:
    """Return whether an entry of a zip is hidden, as the files are that a Mac adds to every zip."""
    return any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(entry.filename).parts)
