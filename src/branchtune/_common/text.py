"""Text files as editors and operating systems really save them."""

import codecs

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")


def as_plain_bytes(raw: bytes) -> bytes:
    """The text with no byte-order mark, `\\n` line ends, and one byte for each ASCII character.

    Other characters stay in UTF-8 or in the file's own code page, which cannot be told apart.
    """
    for encoding in _WIDE:
        marked = raw.startswith("\ufeff".encode(encoding))
        if marked or (b"\0" in raw[:4] and _starts_as_ascii(raw, encoding)):
            try:
                raw = raw.decode(encoding).encode()
            except UnicodeDecodeError:
                raise ValueError(f"is truncated or damaged {encoding[:6].upper()} text") from None
            break
    raw = raw.rstrip(b"\0\x1a")
    if b"\0" in raw:
        raise ValueError("holds binary data, not text")
    raw = raw.replace(codecs.BOM_UTF8, b"").replace("\N{NO-BREAK SPACE}".encode(), b" ")
    return raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _starts_as_ascii(raw: bytes, encoding: str) -> bool:
    return "\t" <= raw[:4].decode(encoding, errors="replace")[0] <= "~"
