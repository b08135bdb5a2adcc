"""Column titles: which quantity each names, and in which unit."""

import re
import unicodedata
from typing import NamedTuple

_SPELLINGS = {
    "deg": "° deg degs degree degrees grad",
    "rad": "rad radian radians",
    "db": "db dbm dbw dbr dbc",
    "dbi": "dbi",
    "dbd": "dbd",
    "linear": "linear lin w mw watt watts abs",
    "s": "s sec second seconds",
    "ms": "ms msec",
    "us": "us μs usec microseconds",
    "ns": "ns nsec nanoseconds",
    "ps": "ps",
    "m": "m metre metres meter meters",
    "cm": "cm",
    "mm": "mm",
    "km": "km",
    "hz": "hz",
    "khz": "khz",
    "mhz": "mhz",
    "ghz": "ghz",
    "wavelengths": "λ lambda wl wavelength wavelengths",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_FILLERS = {
    *("angle", "of", "in", "the", "rel", "relative", "received", "measured", "total", "path"),
    *("norm", "normalised", "normalized", "pos", "position", "coordinate"),
}


class Title(NamedTuple):
    """A column's name in lower-case letters and digits, and its unit or "", also as written."""

    name: str
    unit: str
    written: str = ""


def _words(text: str) -> list[str]:
    # A degree sign has look-alikes, and those of DOS and Mac Roman are read as ø and ¡.
    plain = unicodedata.normalize("NFKC", re.sub(r"[º˚¡]|(?<![^\W_])ø(?![^\W_])", "°", text))
    plain = plain.casefold()
    return re.findall(r"°|[^\W_]+", plain)


def unit_of(text: str) -> str:
    """Return the usual spelling of a unit. One that is not known comes back as it is."""
    words = [word for word in _words(text) if word != "in"]
    return (_UNITS.get("".join(words)) or _UNITS.get(words[0], " ".join(words))) if words else ""


def is_unit(text: str) -> bool:
    """Tell whether a cell holds just a known unit."""
    return len(_words(text)) == 1 and unit_of(text) in _SPELLINGS


def title_of(text: str) -> Title:
    """Take apart a title such as "Azimuth (°)", "Power [dB]", "delay_ns" or "x / m"."""
    bracket = re.search(r"[(\[{]([^()\[\]{}]*)[)\]}]\s*$", text[:200])
    words = _words(text[: bracket.start()] if bracket else text[:200])
    unit = unit_of(bracket[1]) if bracket else ""
    written = bracket[1].strip() if bracket else ""
    if not unit and len(words) > 1 and words[-1] in _UNITS:
        unit = _UNITS[written := words.pop()]
    name = "".join([word for word in words if word not in _FILLERS] or words[:1])
    if not unit and (joined := re.fullmatch(r"(\w{3,}?)(deg|rad|dbi|dbm|db)", name)):
        name, unit, written = joined[1], _UNITS[joined[2]], joined[2]
    return Title(name, unit, written)
