"""The links of a path file, before any is chosen."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from chanfw.link.traced import Traced


class Record(NamedTuple):
    """A link's name, and for each time step what reads its paths, if it has any.

    With the paths comes the level in dB that a power of 1 stands for.
    """

    name: str
    steps: Sequence[Callable[[], tuple[Traced, float] | None]]
