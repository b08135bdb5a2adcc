"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable
from typing import NamedTuple

_SIGNS = str.maketrans("−–‐‑\u00a0\u202f\u2009’º", "----   '°")
_SIGNS |= {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # full-width forms
_UNIT = r"°|deg|rad|db[a-z]?|[pnuµμm]?s|[ckm]?m|λ|[kmg]?hz"
_NUMBER = re.compile(
    rf"'?([-+]?) ?(inf(?:inity)?|\d[\d.,' ]*?|[.,]\d+)(?:[ed]([-+]?\d{{1,4}}))? ?({_UNIT})?", re.I
)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_UNGROUPED = re.compile(r"\d*[.,]?\d*|inf(inity)?", re.I)


class Numeral(NamedTuple):
    """A number in parts, whose digits may still hold a decimal comma or thousands marks."""

    sign: str
    digits: str
    exponent: str
    unit: str

    @property
    def doubtful(self) -> bool:
        """Whether its one mark could stand for decimals or for thousands, as in 1,234."""
        return not self.exponent and _EITHER.fullmatch(self.digits) is not None

    @property
    def mark(self) -> str:
        """Its decimal mark, if it has one that is beyond doubt."""
        marks = re.findall(r"[.,]", self.digits)
        return marks[-1] if marks and marks.count(marks[-1]) == 1 and not self.doubtful else ""

    def value(self, decimal: str) -> float:
        """Return the number, taking `decimal` as the decimal mark where there is doubt."""
        mark = decimal if self.doubtful else self.mark
        digits = re.sub(r"[.,' ]", lambda found: "." if found[0] == mark else "", self.digits)
        return float(self.sign + digits + (f"e{self.exponent}" if self.exponent else ""))


def numeral(text: str) -> Numeral | None:
    """Take a cell apart, or return `None` if it is not a number."""
    found = _NUMBER.fullmatch(text.translate(_SIGNS).strip()) if len(text) < 400 else None
    if found is None or not (_UNGROUPED.fullmatch(found[2]) or _GROUPED.fullmatch(found[2])):
        return None
    return Numeral(*found.groups(""))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that the cells show beyond doubt, if they show just one."""
    marks = {found.mark for found in map(numeral, cells) if found} - {""}
    return marks.pop() if len(marks) == 1 else None
