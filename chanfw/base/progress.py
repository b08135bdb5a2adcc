"""The progress bar of long jobs."""

import contextlib
import sys
import warnings
from collections.abc import Callable, Iterator


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextlib.contextmanager
def progress_bar(unit: str, total: int, shown: bool | None) -> Iterator[Callable[[int], object]]:
    """Yield a function that counts what is done. By default it shows in terminals and notebooks."""
    if shown is None:
        shown = _in_notebook() or bool(sys.stderr and sys.stderr.isatty())
    if not shown:
        yield lambda _: None
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a notebook without widgets gets the text bar
        from tqdm.auto import tqdm
    with tqdm(total=total, unit=unit, unit_scale=True, leave=False) as bar:
        yield bar.update
