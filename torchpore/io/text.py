"""Text files as people save them."""

import codecs
import difflib
import re
from pathlib import Path

from torchpore.core.errors import InputError
from torchpore.io.atomic import PathLike

MAX_TEXT_BYTES = 2**30
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def existing_file(path: PathLike) -> Path:
    """The path of a file that exists; the error suggests a near name."""
    file = Path(path).expanduser()
    if file.is_dir():
        raise InputError(f"{file} is a folder: name a file")
    if not file.exists():
        names = [other.name for other in file.parent.iterdir()] if file.parent.is_dir() else []
        near = difflib.get_close_matches(file.name, names, n=1, cutoff=0.8)
        raise InputError(f"{file} does not exist" + (f": did you mean {near[0]}?" if near else ": check the path"))
    return file


def read_text(path: PathLike) -> str:
    """A file's text with ``\\n`` line ends, whether it is UTF-8, UTF-16, UTF-32 or Windows-1252, with a BOM or not."""
    file = existing_file(path)
    if (size := file.stat().st_size) > MAX_TEXT_BYTES:
        raise InputError(f"{file} holds {size / 1e9:.1f} GB, and text files are read up to 1 GB: is it a volume?")
    try:
        data = file.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{file} is a spreadsheet workbook or an archive, not text: save the sheet as CSV")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if encoding == "utf-8" and max(even, odd) > 0.3 * len(data[:2000]):
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{file} is damaged or is not text: save it again as UTF-8") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{file} is a binary file, not text")
    return re.sub(r"\r+\n|\r", "\n", text)
