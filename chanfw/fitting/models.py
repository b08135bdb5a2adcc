"""Fitting a generator to channels, and keeping it in a file."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from chanfw import fields
from chanfw.base import Array, ChanfwError, ContractError, brief, located, suggest, warn
from chanfw.base.registry import Registry, default_registry
from chanfw.generators.generator import ChannelGenerator
from chanfw.io import documents
from chanfw.io.access import PathLike, as_path
from chanfw.io.channels import read_channels, unit_power
from chanfw.io.codec import Decoder, encode, is_complete
from chanfw.models.replay import Replay
from chanfw.models.rician import Rician
from chanfw.numerics.screening import screen, screen_phase

_GENERATOR = fields.instance(ChannelGenerator)
_NUMBERS_EACH = 10  # measured real numbers for each parameter, below which a fit is mostly noise


def measured(channels: ArrayLike, rician: bool) -> Array:
    """Check matrices of shape (samples, rx, tx), and scale them together to unit mean power."""
    values = fields.array(None, complex).on("channels", channels)
    if values.ndim != 3:
        raise ChanfwError(f"channels has shape {values.shape}. Give shape (samples, rx, tx).")
    with located("channels"):
        values = unit_power(values)
    screen("channels", values)
    if fields.instance(bool).on("rician", rician):
        screen_phase(values)
    return values


def _family(model: str | type[ChannelGenerator], registry: Registry | None) -> Any:
    family = (registry or default_registry()).get(model).target if isinstance(model, str) else model
    if hasattr(family, "fit"):
        return family
    offered = [
        entry.name
        for entry in (registry or default_registry()).entries()
        if hasattr(entry.target, "fit")
    ]
    raise ChanfwError(f"model is {brief(model)}, which offers no fit. {suggest(model, offered)}")


def fit(
    channels: ArrayLike,
    model: str | type[ChannelGenerator],
    *,
    rician: bool = False,
    registry: Registry | None = None,
) -> ChannelGenerator:
    """Fit a model to matrices (samples, rx, tx), and return it scaled to unit mean power.

    `model` is "kronecker", "weichselberger", "virtual", "full-covariance", "iid", "replay", or
    any generator with a class method `fit`. With `rician`, the mean matrix is taken out first and
    becomes a fixed part. Use the result on a link of two arrays with no spectra.

    >>> import chanfw as cf
    >>> link = cf.Link(tx=cf.ULA(2), rx=cf.ULA(2))
    >>> H = cf.Exponential(rx=0.7).sample(link, 100_000, rng=1)
    >>> round(float(fit(H, "kronecker").rx_matrix[1, 0].real), 1)
    0.7
    """
    return fit_measured(measured(channels, rician), model, rician, registry)


def fit_measured(
    values: Array, model: str | type[ChannelGenerator], rician: bool, registry: Registry | None
) -> ChannelGenerator:
    """Fit a model to channels that are checked and scaled."""
    family, mean = _family(model, registry), values.mean(axis=0) if rician else None
    if mean is not None and (abs(mean) ** 2).mean() > 1 - 1e-12:
        raise ChanfwError("All samples are the same, so nothing fades. Give samples that differ.")
    fitted = family.fit(values if mean is None else unit_power(values - mean))
    if not isinstance(fitted, ChannelGenerator):
        raise ContractError(f"{family.__name__}.fit returned {brief(fitted)}. Return a generator.")
    generator = fitted if mean is None else Rician(fitted, mean)
    needed = -(-_NUMBERS_EACH * (generator.parameter_count() or 0) // (2 * values[0].size))
    if len(values) < needed:
        warn(
            f"{len(values)} samples are too few for {type(fitted).__name__}, which has "
            f"{generator.parameter_count()} parameters here. Give at least {needed} independent "
            "ones, or fit a simpler model."
        )
    return generator


def save_model(
    generator: ChannelGenerator, path: PathLike, *, registry: Registry | None = None
) -> None:
    """Write a generator, fitted or not, as JSON for `load_model`."""
    table = encode(_GENERATOR.on("generator", generator), registry or default_registry())
    if not is_complete(table):
        raise ChanfwError(
            f"{type(generator).__name__}, or a part of it, has no registered name, so it could "
            "not be loaded again. Register it with default_registry().add(name, the class)."
        )
    documents.write(path, "model", {"model": table})


@fields.checked_keywords
def load_model(path: PathLike, *, registry: Registry | None = None) -> ChannelGenerator:
    """Read a generator that `save_model` or `chanfw fit --save` wrote."""
    with documents.reading(path, "model") as content:
        decoder = Decoder(registry or default_registry(), as_path(path).parent)
        model: ChannelGenerator = _GENERATOR.on("model", decoder.value(content["model"], "model"))
        return model


@fields.checked_keywords
def replay_file(
    path: PathLike,
    axes: str | Sequence[str] | None = None,
    variable: str | None = None,
    *,
    scale: str = "ensemble",
) -> Replay:
    """Replay the channels of a .mat, .npy, .npz or HDF5 file. See `read_channels`."""
    return Replay(read_channels(path, axes, variable, scale=scale))
