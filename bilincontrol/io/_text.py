"""Bytes to text, whatever program saved them."""

import codecs

from ..errors import FileFormatError

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAMPLE_BYTES = 400  # a few lines are enough to tell UTF-16


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, if the data are in either."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Half the bytes of Latin text in UTF-16 are zero, and none in an 8-bit encoding.
    sample = data[:_SAMPLE_BYTES]
    if sample.count(0) <= len(sample) / 4:
        return None
    return "utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"


def as_text(data: bytes, name: str, encoding: str | None = None) -> str:
    """Decode, and end every line with a newline alone."""
    if encoding is None:
        encoding = _wide_encoding(data)
    for attempt in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            text = data.decode(attempt)
        except (UnicodeDecodeError, LookupError):
            continue
        text = text.rstrip("\0\x1a")  # loggers pad a file with zeros, or end it with Ctrl-Z
        if "\0" not in text:
            return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise FileFormatError(f"{name} is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}; pass encoding=.")
