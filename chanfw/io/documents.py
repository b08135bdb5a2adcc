"""The JSON files that chanfw writes in order to read them back. Each names its format."""

import contextlib
import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from chanfw.base import ChanfwError, explain, limits
from chanfw.io.access import PathLike, atomic, read_text

VERSION = 1


def check_version(version: Any) -> None:
    """Refuse a format version that this release does not know."""
    if version != VERSION or isinstance(version, bool):
        raise ChanfwError(
            f"format_version is {version!r}, but this release reads version {VERSION}. "
            "Upgrade chanfw."
        )


def plain(value: Any) -> Any:
    """Return numbers, arrays and containers in the terms of strict JSON."""
    if isinstance(value, np.ndarray | np.generic | complex):
        if np.iscomplexobj(value):
            return {"real": plain(np.real(value)), "imag": plain(np.imag(value))}
        return (
            np.asarray(value).tolist()
            if np.isfinite(value).all()
            else plain(np.asarray(value).tolist())
        )
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def _floats(table: dict[str, Any]) -> Any:
    return float(table["float"]) if table.keys() == {"float"} else table


def write(path: PathLike, kind: str, content: dict[str, Any]) -> None:
    """Write a document of a kind, such as "results"."""
    whole = {"format": f"chanfw-{kind}", "format_version": VERSION, **plain(content)}
    lines = (
        f"{json.dumps(key)}: {json.dumps(item, allow_nan=False)}" for key, item in whole.items()
    )
    with atomic(path) as file:
        file.write(("{\n" + ",\n".join(lines) + "\n}\n").encode())


@contextlib.contextmanager
def reading(path: PathLike, kind: str) -> Iterator[dict[str, Any]]:
    """Open a document. Whatever the enclosed code finds missing is reported as damage."""
    text = read_text(path, limit=limits.memory())
    try:
        content = json.loads(text, object_hook=_floats)
        if not isinstance(content, dict) or content.get("format") != f"chanfw-{kind}":
            raise ChanfwError(f"this is not a chanfw {kind} file. Check the file name.")
        check_version(content.get("format_version"))
        yield content
    except json.JSONDecodeError as error:
        raise ChanfwError(
            f"{path}, line {error.lineno}: this is not a whole chanfw {kind} file ({error.msg}). "
            "Check the file name, or restore the file."
        ) from None
    except ChanfwError as error:
        raise type(error)(f"{path}: {error}") from None
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise ChanfwError(
            f"{path} is damaged ({explain(error)}). Restore it or make it again."
        ) from None
