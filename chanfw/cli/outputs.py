"""Checking where results will go, before the work that they cost."""

from pathlib import Path

from chanfw import fields
from chanfw.base import ChanfwError
from chanfw.io.access import check_writable
from chanfw.plots.figures import picture_format


def check_outputs(
    source: str, plot: str | None, *others: tuple[str | None, tuple[str, ...]]
) -> None:
    """Refuse outputs that cannot be written, have the wrong ending, or would replace each other."""
    if plot is not None:
        picture_format(plot)
    taken = {Path(source).resolve()}
    for path, endings in ((plot, ()), *others):
        if path is None:
            continue
        if (target := check_writable(path)) in taken:
            raise ChanfwError(f"{path} is named twice, and would be overwritten. Use another name.")
        taken.add(target)
        if endings:
            fields.choice(*endings).on(f"The ending of {path}", Path(path).suffix)
