"""Plots of spectra and matrices, and what all plots share."""

from __future__ import annotations

import contextlib
import functools
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chanfw import fields
from chanfw.base import Array, require
from chanfw.io.access import PathLike, as_path, atomic
from chanfw.link.link import Link
from chanfw.models.beamspace import beam_numbers, beamspace_powers
from chanfw.numerics.quadrature import wrap
from chanfw.spectra.angles import angles_of
from chanfw.spectra.base import AngularSpectrum
from chanfw.spectra.sphere import Sphere


def literal(text: object) -> str:
    """Keep Matplotlib from reading a user's text as mathematics, or hiding it from a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def picture_format(path: PathLike) -> str:
    """Return the format that a file name asks for, after checking that plots can be made."""
    require("matplotlib", "plot")
    suffix = as_path(path).suffix.removeprefix(".")
    return str(
        fields.choice("png", "pdf", "svg", "jpg", "jpeg", "eps").on(f"The ending of {path}", suffix)
    )


def _in_notebook() -> bool:
    return "ipykernel" in sys.modules and "inline" in require("matplotlib", "plot").get_backend()


def _close(figure: Any) -> None:
    """Close a figure that a notebook is about to show, so that it is not shown again."""
    require("matplotlib.pyplot", "plot").close(figure)


@contextlib.contextmanager
def panels(path: PathLike | None, ax: Any = None, count: int = 1) -> Iterator[list[Any]]:
    """Yield axes to draw on, and then save their figure if there is a path."""
    kind = None if path is None else picture_format(path)
    if ax is None:
        columns = count if count < 4 else 2 if count == 4 else 3
        rows = -(-count // columns)
        # A figure that only goes to a file needs no window, and no place in pyplot's list.
        make = (
            require("matplotlib.figure", "plot").Figure
            if kind and not _in_notebook()
            else require("matplotlib.pyplot", "plot").figure
        )
        figure = make(figsize=(5.2 * columns + 1, 4 * rows), layout="constrained")
        axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    else:
        axes = [ax]
    if _in_notebook():  # which shows each open figure, and also a cell's result
        figure = axes[0].figure
        figure._repr_html_ = functools.partial(_close, figure)
    yield axes
    if path is not None:
        with atomic(path) as file:
            axes[0].figure.savefig(file, format=kind, dpi=130)


def plot_spectrum(
    spectra: AngularSpectrum | Mapping[str, AngularSpectrum],
    path: PathLike | None = None,
    *,
    ax: Any = None,
) -> Any:
    """Plot the azimuth density of a spectrum, or of named ones, and return the figure.

    Discrete rays are drawn as stems whose height is their share of the power.
    """
    named = spectra if isinstance(spectra, Mapping) else {type(spectra).__name__: spectra}
    with panels(path, ax) as (axes,):
        for index, (name, spectrum) in enumerate(named.items()):
            lobes = angles_of(fields.instance(AngularSpectrum).on("spectrum", spectrum)).lobes()
            smooth = [x for x in lobes if isinstance(x.azimuth, Sphere) or not x.azimuth.by_nodes]
            peaks = [np.degrees(np.unique(lobe.azimuth.rule(0).azimuth)) for lobe in smooth]
            peaks = [each[:: 1 + len(each) // 4000] for each in peaks]
            grid = np.unique(np.concatenate([np.linspace(-180, 180, 1441), *peaks]))
            density = sum(
                (power * part.spectrum.density(grid) for power, part, _ in smooth), 0 * grid
            )
            axes.plot(grid, np.radians(density), color=f"C{index}", label=literal(name))
            for power, part, _ in (lobe for lobe in lobes if lobe not in smooth):
                azimuth, _, weight = part.rule(64)
                axes.vlines(np.degrees(wrap(azimuth)), 0, power * weight, color=f"C{index}")
        axes.set(
            xlabel="azimuth (°)", ylabel="share of the power, per degree or ray", xlim=(-180, 180)
        )
        axes.set_xticks(range(-180, 181, 60))
        axes.legend()
    return axes.figure


def plot_correlation(matrix: ArrayLike, path: PathLike | None = None, *, ax: Any = None) -> Any:
    """Show the magnitude of a correlation matrix, and return the figure."""
    values = abs(fields.array(2, complex).on("matrix", matrix))
    with panels(path, ax) as (axes,):
        axes.figure.colorbar(axes.imshow(values, vmin=0), ax=axes, label="|R[m, n]|")
        axes.set(xlabel="element n", ylabel="element m")
        axes.locator_params(integer=True)
    return axes.figure


def plot_beamspace(
    channels: ArrayLike, path: PathLike | None = None, *, link: Link | None = None, ax: Any = None
) -> Any:
    """Show the mean |H_V|² of one or many matrices in dB, Sayeed's image, and return the figure."""
    powers = beamspace_powers(channels, link)
    with panels(path, ax) as (axes,):
        draw_beamspace(axes, powers)
    return axes.figure


def draw_beamspace(axes: Any, powers: Array) -> None:
    """Draw the powers between beams."""
    image = 10 * np.log10(np.maximum(powers / (powers.max() or 1), 1e-3))
    rx, tx = (beam_numbers((count,)).ravel() for count in powers.shape)
    mesh = axes.pcolormesh(tx, rx, image, shading="nearest", vmin=-30, vmax=0)
    axes.figure.colorbar(mesh, ax=axes, label="power, relative to the peak (dB)")
    axes.set(xlabel="transmit beam p", ylabel="receive beam q")
    axes.locator_params(integer=True)
