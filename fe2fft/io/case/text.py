"""Finding and decoding the text files that people write on any system."""

import codecs
import os
import re
import unicodedata
from pathlib import Path

from fe2fft.errors import InputError, suggestion

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a word processor's document",
    b"\xd0\xcf\x11\xe0": "a workbook or a word processor's document",
    b"{\\rtf": "rich text (RTF)",
}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_MOST_NEIGHBOURS = 12


def read_text(path: Path, most_bytes: int) -> str:
    """The text of a UTF-8, UTF-16, UTF-32 or Windows-1252 file, with plain line ends.

    The messages of this function leave it to the caller to name the file.
    """
    if path.is_dir():
        raise InputError("this is a folder, not a file")
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror}") from None
    if len(data) > most_bytes:
        raise InputError(f"the file is larger than the limit of {most_bytes / 2**20:g} MB")
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"the file is {kind}; save it as plain text")
    text = _decode(data)
    if "\0" in text:
        raise InputError("the file is not text: it holds zero bytes")
    return text.translate(_INVISIBLE).replace("\r\n", "\n").replace("\r", "\n")


def locate(name: str, folder: Path) -> Path:
    """The existing file or folder that `name` means, seen from `folder`.

    A name typed on Windows or macOS still matches: backslashes separate folders, and letter case
    and the composition of accents count only where they tell two files apart.
    """
    if not name.strip():
        raise InputError("the file name is empty")
    if os.path.exists(folder / name):
        return folder / name
    path = Path(os.path.expanduser(name.strip().replace("\\", "/")))
    found = Path(path.anchor) if path.anchor else folder
    for part in path.parts[bool(path.anchor) :]:
        found = found / part if os.path.exists(found / part) else _namesake(part, found, name)
    return found


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None:
        # Without a mark, UTF-16 shows by the zero half of each Latin letter.
        for zeros, name in ((data[1::2], "utf-16-le"), (data[::2], "utf-16-be")):
            if zeros.count(0) > len(zeros) / 2:
                encoding = name
    try:
        if encoding is not None and encoding != "utf-8":
            return data.decode(encoding)
        # A byte that is no UTF-8 is Windows-1252, also where it was pasted into a UTF-8 file.
        text = data.decode("utf-8", errors="surrogateescape")
        return _STRAY_BYTE.sub(lambda stray: bytes([ord(stray[0]) & 255]).decode("cp1252"), text)
    except UnicodeDecodeError:
        expected = encoding.upper() if encoding else "UTF-8, UTF-16 or Windows-1252"
        raise InputError(f"the file is not valid {expected} text; save it as UTF-8") from None


def _namesake(part: str, folder: Path, name: str) -> Path:
    try:
        neighbours = sorted(os.listdir(folder))
    except OSError:
        neighbours = []
    matches = [other for other in neighbours if _folded(other) == _folded(part)]
    if len(matches) == 1:
        return folder / matches[0]
    if part.endswith(":"):
        raise InputError(f"{name!r} is on a Windows drive; give it relative to the case file")
    suffix = Path(part).suffix.lower()
    alike = [other for other in neighbours if Path(other).suffix.lower() == suffix] or neighbours
    hint = suggestion(part, matches or alike)
    if len(alike) > _MOST_NEIGHBOURS:
        hint = hint.partition("Known:")[0].strip()
    raise InputError(f"there is no {part!r} in {folder.absolute()}{'; ' if hint else ''}{hint}")


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
