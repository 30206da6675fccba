"""Bytes from a file, and text from bytes, as editors and spreadsheets in many countries save them."""

import codecs
import re
from collections.abc import Collection
from pathlib import Path

from ..errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1255",
    "cp1256",
    "cp932",
    "gb18030",
    "cp949",
    "cp950",
]


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name a file")
        if path.stat().st_size <= limit:
            with path.open("rb") as file:
                data = file.read() if path.is_file() else file.read(limit + 1)
            if len(data) <= limit:
                return data
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', None) or error})") from None
    raise InputError(f"{path}: the file is larger than the limit of {limit // 1_000_000:,} MB")


def decode(data: bytes, name: str, encoding: str | None = None, expected: Collection[str] = ()) -> tuple[str, str]:
    """The text with plain newlines, and the code page if that had to be guessed. `expected` words guide the guess."""
    guessed = ""
    chosen = next((own for mark, own in _MARKS if data.startswith(mark)), encoding)
    if chosen is None and data[:4000].count(0) > len(data[:4000]) / 5:
        chosen = "utf-16-le" if data[1:4000:2].count(0) > data[0:4000:2].count(0) else "utf-16-be"
    try:
        try:
            text = data.decode(chosen or "utf-8")
        except UnicodeDecodeError:
            if chosen not in (None, "utf-8") or encoding is not None:
                raise
            text, guessed = _despite_strays(data, marked=chosen is not None) or ("", _code_page(data, expected))
            text = text or data.decode(guessed)
    except LookupError:
        raise InputError(f"{name}: unknown encoding '{encoding}'; write a name such as cp1252 or utf-8") from None
    except ValueError:
        raise InputError(f"{name}: this is not valid {chosen or 'UTF-8'} text; save it again as UTF-8") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{name}: this is not a text file; save it as UTF-8 text")
    return text.replace("\r\n", "\n").replace("\r", "\n"), guessed


def _despite_strays(data: bytes, marked: bool) -> tuple[str, str] | None:
    """UTF-8 with a few bytes pasted in from Windows. Text in a code page is hardly ever valid UTF-8 by chance."""
    text = data.decode("utf-8", "surrogateescape")
    strays = list(re.finditer("[\udc80-\udcff]", text))
    valid = len(re.findall("[^\0-\x7f\udc80-\udcff]", text))
    if not marked and (valid < len(strays) or len(strays) > max(valid // 10, 2)):
        return None
    line = text.count("\n", 0, strays[0].start()) + 1
    mended = re.sub("[\udc80-\udcff]", lambda found: bytes([ord(found[0]) - 0xDC00]).decode("cp1252", "replace"), text)
    return mended, f"UTF-8 with {len(strays)} stray byte(s) in cp1252, the first in line {line}"


def _code_page(data: bytes, expected: Collection[str]) -> str:
    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in data[:2_000_000].splitlines() if not line.isascii())[:20_000]
    foreign = [word for word in expected if not word.isascii()]
    for page in _CODE_PAGES:
        if any(word in sample.decode(page, "replace") for word in foreign):
            return page
    # Western text has accents singly among plain letters, and statistics misjudge so little evidence.
    if not re.search(rb"[\x80-\xff]{3}", sample) and "\ufffd" not in data.decode("cp1252", "replace"):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=[*_CODE_PAGES, "cp850", "mac_roman"]).best()
    return best.encoding if best else "latin-1"
