"""Decoding text as people save it, and writing files whole or not at all."""

import codecs
import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from chanfw.base import ChanfwError, brief, explain

PathLike = str | os.PathLike[str]

TEXT_LIMIT = 2**26
_PIECE = 2**18
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def as_path(path: PathLike) -> Path:
    """Check a `path` argument."""
    if not isinstance(path, str | os.PathLike) or not str(path):
        raise ChanfwError(f"path is {brief(path)}. Give the name of a file.")
    return Path(path).expanduser()


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:400]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2 and start.count(0) < 0.6 * len(start):
            return encoding
    try:
        data.decode()
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def read_text(path: PathLike, *, limit: float = TEXT_LIMIT) -> str:
    """Return a file's text with plain line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    with as_path(path).open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        data = b"" if size > limit else file.read(size + 1 if size else TEXT_LIMIT + 1)
    _check_size(path, max(size, len(data)), limit)
    return _decoded(path, data)


def text_pieces(path: PathLike, limit: float) -> Iterator[str]:
    """Yield what `read_text` returns, in pieces of whole lines, so that it need not be held."""
    with as_path(path).open("rb") as file:
        _check_size(path, size := os.fstat(file.fileno()).st_size, limit)
        if size <= _PIECE or b"\0" in file.read(400):  # two or four bytes a letter
            text, start = read_text(path, limit=min(limit, 4 * TEXT_LIMIT)), 0
            while start < len(text):
                stop = text.find("\n", start + _PIECE) + 1 or len(text)
                yield text[start:stop]
                start = stop
            return
        file.seek(0)
        rest = b""
        while more := file.read(_PIECE):
            data = rest + more
            end = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -2) + 1
            if not end and len(data) > 16 * _PIECE:
                raise ChanfwError(f"{path} has a line of over 4 MiB. Check the file name.")
            yield _decoded(path, data[:end])
            rest = data[end:]
        yield _decoded(path, rest)


def _check_size(path: PathLike, size: int, limit: float) -> None:
    if size > limit:
        raise ChanfwError(
            f"{path} is larger than the limit of {limit / 2**20:,.0f} MiB. Check the file name, "
            "or save it in parts."
        )


def _decoded(path: PathLike, data: bytes) -> str:
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, "replace" if encoding == "cp1252" else "strict")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise ChanfwError(
            f"{path}, line {line}: the {encoding} text is cut off or damaged. Save it again."
        ) from None
    text = text.rstrip("\0\x1a").lstrip("\ufeff")
    if "\0" in text:
        raise ChanfwError(f"{path} is not a text file. Check the file name, or save it as text.")
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def check_writable(path: PathLike) -> Path:
    """Refuse a place that cannot be written to, so that no long run ends there."""
    target = as_path(path).resolve()
    if target.is_dir():
        raise ChanfwError(f"{path} is a folder. Give the name of a file.")
    if not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
        raise ChanfwError(
            f"{path} cannot be written: its folder is missing or read-only. Create the folder."
        )
    return target


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[BinaryIO]:
    """Open a temporary file that replaces `path` only once it is complete."""
    target = check_writable(path)
    if target.exists() and not target.is_file():
        raise ChanfwError(f"{path} is not an ordinary file. Give the name of one.")
    temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with temporary.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


@contextlib.contextmanager
def damage_reported(path: PathLike, kind: str) -> Iterator[None]:
    """Turn whatever another library raises on a damaged file into a message."""
    try:
        yield
    except (ChanfwError, ImportError, Warning):
        raise
    except Exception as error:
        raise ChanfwError(
            f"{path} is cut off, damaged or not a {kind} ({explain(error)[:200]}). "
            "Copy or save it again."
        ) from None
