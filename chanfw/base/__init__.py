"""What every other folder builds on: errors, values, caches, limits and optional members."""

from chanfw.base.errors import (
    ChanfwError,
    ContractError,
    UnsupportedLinkError,
    brief,
    explain,
    located,
    require,
    suggest,
    warn,
)
from chanfw.base.members import returned, supplies
from chanfw.base.values import (
    Array,
    Component,
    Memo,
    array_like,
    derived,
    frozen,
    keywords,
    lazy,
    one_call,
)

__all__ = [
    "Array",
    "ChanfwError",
    "Component",
    "ContractError",
    "Memo",
    "UnsupportedLinkError",
    "array_like",
    "brief",
    "derived",
    "explain",
    "frozen",
    "keywords",
    "lazy",
    "limits",
    "located",
    "one_call",
    "require",
    "returned",
    "suggest",
    "supplies",
    "warn",
]
