"""Which model fits: fit on one part of the data, and judge on the other."""

from __future__ import annotations

import html
import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from chanfw import fields
from chanfw.arrays.ula import ULA
from chanfw.base import Array, ChanfwError, warn
from chanfw.base.errors import printable
from chanfw.base.registry import Registry
from chanfw.fitting.models import fit_measured, measured
from chanfw.generators.generator import ChannelGenerator, prepare
from chanfw.generators.prepared import check_covariance
from chanfw.io.access import PathLike
from chanfw.io.channels import unit_power
from chanfw.io.rows import aligned, write_rows
from chanfw.link.link import Link
from chanfw.metrics.capacity import Capacity
from chanfw.metrics.distances import CorrelationMatrixDistance, CovarianceDistance, PdfDistance
from chanfw.metrics.outage import PROBABILITY
from chanfw.metrics.tallies import Distribution
from chanfw.models.beamspace import beamspace_powers
from chanfw.numerics import streams
from chanfw.numerics.hermitian import sample_covariance
from chanfw.numerics.streams import Seed
from chanfw.plots.figures import draw_beamspace, literal, panels

FAMILIES = ("iid", "virtual", "kronecker", "weichselberger", "full-covariance")
CRITERIA = {
    "psi": "Ψ",
    "cmd": "CMD",
    "d_pdf": "D_pdf",
    "mean_error": "mean capacity error",
    "outage_error": "outage capacity error",
}
_HELD_OUT, _FLOOR = "held-out part", "fitting part"
_DRAWS = 50_000


@attrs.frozen(eq=False, repr=False)
class Ranking:
    """Fitted models, best first. Print it for a table."""

    rows: list[dict[str, Any]]
    """Each has "model", "parameters", "psi", "cmd", "d_pdf", "mean_error" and "outage_error"."""
    floor: dict[str, float]
    """The same five numbers for the fitting part itself. A model near them is as good as data."""
    models: Mapping[str, ChannelGenerator]
    """The generators, as fitted on the fitting part."""
    _note: str
    _views: Mapping[str, tuple[Array, Array]]  # capacities, and powers between beams

    def _table(self) -> list[dict[str, Any]]:
        return [*self.rows, {"model": f"floor ({_FLOOR})", "parameters": None, **self.floor}]

    @override
    def __repr__(self) -> str:
        lines = [
            [
                str(rank) if rank <= len(self.rows) else "",
                row["model"],
                "" if row["parameters"] is None else str(row["parameters"]),
                *(format(row[key], "+.3f" if key.endswith("error") else ".3f") for key in CRITERIA),
            ]
            for rank, row in enumerate(self._table(), 1)
        ]
        titles = ["rank", "model", "parameters", *CRITERIA.values()]
        return f"{aligned([titles, *lines])}\n{printable(self._note)}"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def to_csv(self, path: PathLike) -> None:
        """Write the rows, and then the floor, under one header line."""
        rows = self._table()
        write_rows(path, [list(rows[0]), *(row.values() for row in rows)])

    def plot(self, path: PathLike | None = None) -> Any:
        """Draw the capacity CDFs and each beamspace image, and return the figure."""
        images = {name: view[1] for name, view in self._views.items() if name != _FLOOR}
        levels = np.linspace(0, 1, 201)
        with panels(path, count=1 + len(images)) as (cdf, *others):
            for name, (capacities, _) in self._views.items():
                style = {_HELD_OUT: "k-", _FLOOR: "k:"}.get(name, "--")
                cdf.plot(np.quantile(capacities, levels), levels, style, label=literal(name))
            cdf.set(xlabel="capacity (bit/s/Hz)", ylabel="share of samples below")
            cdf.legend(fontsize="small")
            for axes, (name, powers) in zip(others, images.items(), strict=True):
                draw_beamspace(axes, powers)
                axes.set_title(literal(name))
        return cdf.figure


def _split(channels: Array, blocks: int) -> tuple[Array, Array]:
    if len(channels) < max(4, blocks):
        raise ChanfwError(
            f"There are {len(channels)} samples, too few for {blocks} blocks. Check the axes, or "
            "give more samples or fewer blocks."
        )
    pieces = np.array_split(channels, blocks)
    return unit_power(np.concatenate(pieces[::2])), unit_power(np.concatenate(pieces[1::2]))


def rank_models(
    channels: ArrayLike,
    models: Sequence[str] = FAMILIES,
    *,
    by: str = "psi",
    snr_db: float = 10,
    probability: float = 0.1,
    blocks: int = 10,
    rician: bool = False,
    rng: Seed = 0,
    registry: Registry | None = None,
) -> Ranking:
    """Fit each model on every other one of `blocks` runs of samples, and judge it on the rest.

    Neighbouring samples are seldom independent, so make the blocks longer than the channel stays
    alike. `by` is the column that decides the order. Capacities are at `snr_db`, and the outage
    capacity at `probability`; each model's come from 50,000 draws.
    """
    by = fields.choice(*CRITERIA).on("by", by)
    names = dict.fromkeys(fields.sequence(fields.instance(str)).on("models", models))
    probability, capacity = PROBABILITY.on("probability", probability), Capacity(snr_db)
    fitting, held_out = _split(measured(channels, rician), fields.integer(2).on("blocks", blocks))
    link = Link(tx=ULA(fitting.shape[2]), rx=ULA(fitting.shape[1]))
    check_covariance(link, 0)
    if len(held_out) * min(probability, 1 - probability) < 5:
        warn(
            f"{len(held_out)} held-out samples are too few for D_pdf and the outage capacity. "
            "Judge by Ψ and CMD, or give more samples."
        )
    histogram = PdfDistance(snr_db, _HELD_OUT, bins=min(40, max(2, math.isqrt(len(held_out)))))
    target = sample_covariance(held_out)
    wanted = Distribution.of(own := capacity.per_trial(held_out))
    views = {_HELD_OUT: (own, beamspace_powers(held_out))}

    def judge(name: str, covariance: Array, draws: Array) -> dict[str, float]:
        views[name] = capacity.per_trial(draws), beamspace_powers(draws)
        values = Distribution.of(views[name][0])
        return {
            "psi": CovarianceDistance(_HELD_OUT).of_covariance(covariance, target),
            "cmd": CorrelationMatrixDistance(_HELD_OUT).of_covariance(covariance, target),
            "d_pdf": histogram.compare(values, wanted).value,
            "mean_error": values.mean().value - wanted.mean().value,
            "outage_error": values.quantile(probability).value - wanted.quantile(probability).value,
        }

    floor, seed = judge(_FLOOR, sample_covariance(fitting), fitting), streams.root_seed(rng)
    fitted = {name: fit_measured(fitting, name, rician, registry) for name in names}
    rows: list[dict[str, Any]] = [
        {"model": name, "parameters": model.parameter_count()}
        | judge(
            name,
            prepare(model, link).covariance(),
            model.sample(link, min(_DRAWS, 2**25 // fitting[0].size), rng=seed),
        )
        for name, model in fitted.items()
    ]
    rows.sort(key=lambda row: abs(row[by]))
    note = (
        f"Ranked by {CRITERIA[by]}. Fitted on {len(fitting):,} samples and judged on "
        f"{len(held_out):,}, in {blocks} alternating blocks.\nErrors are model minus data in "
        f"bit/s/Hz, at {snr_db:g} dB and {probability * 100:g}% outage. The data have "
        f"{wanted.mean().value:.3f} and {wanted.quantile(probability).value:.3f}."
    )
    return Ranking(rows, floor, {row["model"]: fitted[row["model"]] for row in rows}, note, views)
