"""What the title of a far field's column says, in the words of solvers and chambers."""

import re
import unicodedata
from typing import NamedTuple

GAINS = ("realized gain", "gain", "directivity", "power")
COMPONENTS = {
    "theta": "theta th θ",
    "phi": "phi ph φ",
    "vertical": "vertical verti vert ver v vpol",
    "horizontal": "horizontal horiz hor h hpol",
    "co": "copolar copol co",
    "cross": "crosspolar crosspol cross xpol cx",
    "left": "left lhcp lhc",
    "right": "right rhcp rhc",
    "ludwig x": "l3x",
    "ludwig y": "l3y",
    **{name: name for name in ("azimu", "eleva", "alpha", "epsil")},  # CST's Ludwig 2
    **{axis: axis for axis in "xyz"},
}
_MEANINGS = {
    "part": {
        "real": "real re",
        "imag": "imaginary imag im",
        "phase": "phase phs cang ang arg",
        "magnitude": "magnitude mag abs amplitude ampl amp modulus",
    },
    "kind": {
        "realized gain": "realizedgain realisedgain realized realised grlz",
        "gain": "gain",
        "directivity": "directivity dir",
        "power": "power pwr level eirp rssi",
        "field": "efield field voltage e",
        "ratio": "s21 s12 response",
    },
    "component": COMPONENTS,
    "scale": {
        "db": "dbic dbi dbm dbw db",
        "dbd": "dbd",
        "db10": "db10",
        "db20": "db20",
        "linear": "linear lin",
        "deg": "degrees degree deg",
        "rad": "radians radian rad",
    },
    "": {
        "": "total tot normalized normalised normalize norm relative rel received measured in of "
        "the angle part pol polarization polarisation element port antenna ant feed at",
    },
}
_WORDS = {
    word: (slot, meaning)
    for slot, meanings in _MEANINGS.items()
    for meaning, words in meanings.items()
    for word in words.split()
}
_WORD = re.compile("|".join([*sorted(_WORDS, key=len, reverse=True), r"\d+"]))
_PREFIX = {"": 1, "k": 1e3, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9}
_ELECTRIC = re.compile(
    r"(?:[\[(] *|[ _/]+(?=(?:db|[kmuμn])+[vw]))(db)?\(?([kmuμn]?)(v|v/m|a/m|w|w/m\^?2)\)? *[\])]?$"
)
_SETTING = re.compile(r"([\w$]+)='([^']*)'")
_FREQUENCY = re.compile(r"(?<![\w.])(?:f ?= ?)?(\d+(?:\.\d+)?(?:e[-+]?\d+)?) ?([kmg]?hz)\b")


class Quantity(NamedTuple):
    """A part of a kind of value, for one `component` of the polarisation or else for the total."""

    part: str
    kind: str
    component: str = ""


class Title(NamedTuple):
    """A quantity, its `scale` if that is stated, and the settings that it holds for."""

    quantity: Quantity
    scale: str
    volts: float  # in one unit of a field
    settings: dict[str, str]


def parse(text: str) -> Title | None:
    """Take apart a title such as "dB(GainTotal) [] - Phi='0deg'", if it is one of a far field."""
    plain = unicodedata.normalize("NFKC", text[:1000]).lower().replace("°", " deg ")
    settings = dict(_SETTING.findall(plain))
    plain = _SETTING.sub("", plain).strip(" -")
    if hertz := _FREQUENCY.search(plain):
        settings["freq"], plain = hertz[1] + hertz[2], _FREQUENCY.sub("", plain).strip(" -")
    if trace := re.search(r"(?<=\))(_[^\W_]+|\d+)(?=\s*(\[.*)?$)", plain):  # as HFSS marks a copy
        settings["trace"], plain = trace[1], plain.replace(f"){trace[1]}", ")")
    said: dict[str, str] = {}
    volts, unitless = 1.0, bool(re.search(r"\[ *\]$", plain))
    unit = _ELECTRIC.search(plain)
    if unit and not (unit[0].strip("()[] ") == "v" and "gain" in plain):
        plain, volts = plain[: unit.start()], _PREFIX[unit[2]] * (376.73 if "a" in unit[3] else 1)
        said = {"unit": "power" if "w" in unit[3] else "field", "scale": unit[1] or "linear"}
    plain = re.sub(r"\bre(?=theta|phi|total|l3|[lr]hcp|[xyz]\b)", "field ", plain)
    plain = re.sub(
        r"^abs\((?:([evh])|p) *\)(?=\s*(\[.*)?$)", lambda m: "field" if m[1] else "power", plain
    )
    for word in re.findall(r"[^\W_]+", plain):
        if "".join(pieces := _WORD.findall(word)) != word:
            return None
        for piece in pieces:
            if piece.isdigit():
                settings["element"] = piece
            elif (slot := _WORDS[piece][0]) not in said or (slot == "scale" and unit):
                said[slot] = _WORDS[piece][1]
    scale = said.get("scale", "linear" if unitless else "")
    if not (
        said.keys() & {"part", "kind", "unit"} or (scale and (settings or "component" in said))
    ):
        return None
    part, kind = said.get("part", "magnitude"), said.get("kind", "")
    if part == "magnitude" and scale in ("deg", "rad"):
        if not said.keys() & {"part", "kind"}:
            return None
        part = "phase"
    if kind in ("", "ratio", "power"):
        kind = said.get("unit", kind)
    return Title(Quantity(part, kind, said.get("component", "")), scale, volts, settings)


def component_of(label: str) -> str | None:
    """Return the component that a cell such as "H" or "E-theta" names. The total is ""."""
    title = parse(f"gain {label}")
    return title.quantity.component if title and not title.settings else None
