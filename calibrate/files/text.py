"""Reads a file's bytes, and decodes them as editors and spreadsheets in many countries save them."""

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
#: The legacy encodings that are tried: those of Windows for Europe, the Middle East and East Asia.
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
#: UTF-16 without a byte order mark is recognised by zeros in over a fifth of so many first bytes.
_OPENING_BYTES = 4000
#: Lines that are not ASCII are collected from so many first bytes.
_SEARCHED_BYTES = 2_000_000
#: So many bytes of those lines are enough to guess a code page.
_SAMPLE_BYTES = 20_000


def read_bytes(path: Path, limit: int) -> bytes:
    """Return a file's bytes. A file that cannot be read, or has more than `limit` bytes, is an InputError."""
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
    """Return the text with plain newlines, and the code page if that had to be guessed, or else "".

    The `expected` words guide the guess.
    """
    guessed_encoding = ""
    chosen_encoding = next((codec for mark, codec in _MARKS if data.startswith(mark)), encoding)
    if chosen_encoding is None and data[:_OPENING_BYTES].count(0) > len(data[:_OPENING_BYTES]) / 5:
        chosen_encoding = (
            "utf-16-le" if data[1:_OPENING_BYTES:2].count(0) > data[0:_OPENING_BYTES:2].count(0) else "utf-16-be"
        )
    try:
        try:
            text = data.decode(chosen_encoding or "utf-8")
        except UnicodeDecodeError:
            if chosen_encoding not in (None, "utf-8") or encoding is not None:
                raise
            text, guessed_encoding = _despite_strays(data, marked=chosen_encoding is not None) or (
                "",
                _code_page(data, expected),
            )
            text = text or data.decode(guessed_encoding)
    except LookupError:
        raise InputError(f"{name}: unknown encoding '{encoding}'; write a name such as cp1252 or utf-8") from None
    except ValueError:
        raise InputError(
            f"{name}: this is not valid {chosen_encoding or 'UTF-8'} text; save it again as UTF-8"
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{name}: this is not a text file; save it as UTF-8 text")
    return text.replace("\r\n", "\n").replace("\r", "\n"), guessed_encoding


def _despite_strays(data: bytes, marked: bool) -> tuple[str, str] | None:
    """Return UTF-8 text that has a few bytes pasted in from Windows, and a description of it. Otherwise return None.

    Text in a code page is hardly ever valid UTF-8 by chance. `marked` says that a byte order mark declares UTF-8.
    """
    text = data.decode("utf-8", "surrogateescape")
    strays = list(re.finditer("[\udc80-\udcff]", text))
    valid_count = len(re.findall("[^\0-\x7f\udc80-\udcff]", text))
    if not marked and (valid_count < len(strays) or len(strays) > max(valid_count // 10, 2)):
        return None
    line = text.count("\n", 0, strays[0].start()) + 1
    mended_text = re.sub(
        "[\udc80-\udcff]", lambda match: bytes([ord(match[0]) - 0xDC00]).decode("cp1252", "replace"), text
    )
    return mended_text, f"UTF-8 with {len(strays)} stray byte(s) in cp1252, the first in line {line}"


def _code_page(data: bytes, expected: Collection[str]) -> str:
    """Return the likeliest code page: one that shows an `expected` word, or else the best by statistics."""
    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in data[:_SEARCHED_BYTES].splitlines() if not line.isascii())[:_SAMPLE_BYTES]
    foreign_words = [word for word in expected if not word.isascii()]
    for page in _CODE_PAGES:
        if any(word in sample.decode(page, "replace") for word in foreign_words):
            return page
    # Western text has accents singly among plain letters, and statistics misjudge so little evidence.
    if not re.search(rb"[\x80-\xff]{3}", sample) and "\ufffd" not in data.decode("cp1252", "replace"):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=[*_CODE_PAGES, "cp850", "mac_roman"]).best()
    return best.encoding if best else "latin-1"
