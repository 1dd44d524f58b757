"""A text file in any encoding, as UTF-8 with plain line ends."""

import codecs
import re
from pathlib import Path

from pvrbf.io.readers.records import Loaded

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def utf8_text(path: Path, encoding: str | None, loaded: Loaded) -> bytes:
    """The file's text. Bytes that are not UTF-8 are taken as Windows-1252, which cannot change a number."""
    data = path.read_bytes()
    if encoding := encoding or _wide_encoding(data[:4096]):
        try:
            data = data.decode(encoding).encode()
        except (LookupError, UnicodeDecodeError) as error:
            raise ValueError(f"it is not {encoding} text ({error}): set encoding=.") from error
        loaded.notes.append(encoding)
    start = data[:4096].rstrip(b"\0")
    if len(re.findall(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]|\0+", start)) > max(2, len(start) / 25):
        raise ValueError("it is neither text nor in a format that pvrbf knows.")
    if not data.isascii():
        data = _repaired(data, loaded).replace("\ufeff", "").replace("\xa0", " ").encode()
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.replace(b"\0", b"").removesuffix(b"\x1a")


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for encoding, high, low in (
        ("utf-16-le", start[1::2], start[::2]),
        ("utf-16-be", start[::2], start[1::2]),
    ):
        if high.count(0) > 0.8 * len(high) and not low.count(0):
            return encoding
    return None


def _repaired(data: bytes, loaded: Loaded) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        text = data.decode("utf-8", "surrogateescape")
    loaded.notes.append("Windows-1252")
    # Western words have an accent here and there; other scripts are runs of high bytes.
    if run := re.search("(?=.{0,2}[\udc80-\udcff])[^\0-\x7f]{3,}", text):
        line, word = text.count("\n", 0, run.start()) + 1, run[0].translate(_WESTERN)[:20]
        doubt = f"line {line} is not UTF-8, and is read as {word!r}: name its code page with encoding=."
        loaded.doubts.append((None, doubt))
    return text.translate(_WESTERN)
