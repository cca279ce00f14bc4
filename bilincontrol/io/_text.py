"""Bytes to text, whatever program saved them."""

import codecs

from ..errors import FileFormatError


def as_text(data: bytes, name: str, encoding: str | None = None) -> str:
    """Decode, and end every line with a newline alone."""
    if encoding is None:
        marks = {
            codecs.BOM_UTF32_LE: "utf-32",
            codecs.BOM_UTF32_BE: "utf-32",
            codecs.BOM_UTF16_LE: "utf-16",
            codecs.BOM_UTF16_BE: "utf-16",
        }
        encoding = next((code for mark, code in marks.items() if data.startswith(mark)), None)
        if encoding is None and data[:400].count(0) > len(data[:400]) / 4:
            encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    for attempt in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            text = data.decode(attempt)
        except (UnicodeDecodeError, LookupError):
            continue
        if "\0" not in (text := text.rstrip("\0\x1a")):
            return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise FileFormatError(f"{name} is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}; pass encoding=.")
