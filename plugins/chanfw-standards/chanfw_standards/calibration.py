"""The calibration of TR 38.901, 7.8: our distributions over users, drawn over those of 3GPP.

Run it as `python -m chanfw_standards.calibration`.
"""

import argparse
import os
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import chanfw as cf
from chanfw_standards.cdl import cdl_rays
from chanfw_standards.panel import Panel, Subarray
from chanfw_standards.profiles import tables
from chanfw_standards.system.attachment import geometry_sinr_db
from chanfw_standards.system.halls import InH
from chanfw_standards.system.layouts import hall_layout, hexagonal_layout
from chanfw_standards.system.outdoor import UMa, UMi
from chanfw_standards.system.sites import Array

PERCENTS = np.arange(5, 100, 5)
_SCENARIOS = {"UMa": UMa, "UMi": UMi, "InH": InH}
_SETUPS = ("large-scale", "config-1", "config-2")
_USERS = 570  # in one drop
_LABELS = {
    "coupling_loss_db": "coupling loss (dB)",
    "sir_db": "SIR (dB)",
    "delay_spread_ns": "delay spread (ns)",
    **{f"{name}_deg": f"{name.upper()} (°)" for name in ("asd", "zsd", "asa", "zsa")},
    **{f"{name}_eigenvalue_db": f"{name} eigenvalue (dB)" for name in ("largest", "smallest")},
    "eigenvalue_ratio_db": "their ratio (dB)",
}


def published(setup: str, scenario: str, ghz: float) -> dict[str, Array]:
    """Return 3GPP's curves, at the `PERCENTS`."""
    every = tables("calibration")[setup][scenario]
    curves = every[cf.fields.choice(*every).on("The carrier in GHz", f"{ghz:g}")]
    return {name: np.array(values) for name, values in curves.items()}


def _arrays(setup: str, downtilt_deg: float) -> tuple[Panel, Panel]:
    """Return the antennas of a station and of a user: Tables 7.8-1 and 7.8-2."""
    if setup == "large-scale":
        column = Subarray(10, downtilt_deg=downtilt_deg)
        return Panel(1, 1, "vertical", pattern=column), Panel(1, 1, "vertical", pattern=None)
    panels = Panel(1, 2, pattern=Subarray(4, 4, downtilt_deg), spacing=2.5)
    return panels if setup == "config-1" else Panel(2, 2, "vertical"), Panel(
        1, 1, "vh", pattern=None
    )


def _spreads(links: Sequence[cf.Link]) -> dict[str, Array]:
    """Return the spreads of each link's rays, without the antennas (Annex A)."""
    found: dict[str, list[float]] = {"delay_spread_ns": []}
    for link in links:
        table: Any = link.clusters
        sight, used = link.line_of_sight, np.arange(20) < np.rint(20 * table.ray_share[:, None])
        powers = table.power / table.power.sum() * (1 - (sight.share if sight else 0))
        weights, delays = used * (powers / used.sum(axis=1))[:, None], 1e9 * table.delay_s
        found["delay_spread_ns"].append(np.sqrt(powers @ delays**2 - (powers @ delays) ** 2))
        for end in ("departure", "arrival"):
            means = np.einsum("cr,car->a", weights, np.exp(1j * np.radians(table.angles_deg(end))))
            if sight:
                direct = [getattr(sight, f"{end}{part}_deg") for part in ("", "_elevation")]
                means += sight.share * np.exp(1j * np.radians(direct))
            for letter, spread in zip("az", np.sqrt(-2 * np.log(abs(means))), strict=True):
                found.setdefault(f"{letter}s{end[0]}_deg", []).append(np.degrees(spread))
    return {name: np.array(values) for name, values in found.items()}


def _eigenvalues(links: Sequence[cf.Link], rng: np.random.Generator) -> dict[str, Array]:
    """Return those of H Hᴴ without the links' gains, in resource blocks across 18 MHz."""
    response = cdl_rays().realize(links, rng=rng).frequency_response([0], np.arange(-5, 5) * 1.8e6)
    levels = 20 * np.log10(np.linalg.svd(response[:, 0], compute_uv=False))
    largest, smallest = (levels.T - [link.gain_db for link in links]).reshape(2, -1)
    return {
        "largest_eigenvalue_db": largest,
        "smallest_eigenvalue_db": smallest,
        "eigenvalue_ratio_db": largest - smallest,
    }


def simulated(
    setup: str, scenario: str, ghz: float, drops: int, version: str = "16", seed: int = 1
) -> dict[str, Array]:
    """Return the values of the serving links of all users, of whom each drop has 570."""
    rng, found = np.random.default_rng(seed), []
    propagation = _SCENARIOS[scenario](version=version, fast_fading=setup != "large-scale")
    for _ in range(drops):
        if scenario == "InH":
            layout = hall_layout(*_arrays(setup, 20), ghz * 1e9, users=_USERS, rng=rng)
        else:
            layout = hexagonal_layout(*_arrays(setup, 12), ghz * 1e9, scenario, rng=rng)
        network = layout.network(propagation, rng, "downlink")
        loss_db = cf.coupling_loss_db(network, exact=False)
        found.append({"coupling_loss_db": loss_db.min(axis=0), "sir_db": geometry_sinr_db(loss_db)})
        if setup != "large-scale":
            links = list(map(network.link, loss_db.argmin(axis=0), range(_USERS)))
            found[-1] |= _spreads(links) if setup == "config-1" else _eigenvalues(links, rng)
    return {name: np.concatenate([own[name] for own in found]) for name in found[0]}


def _options(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m chanfw_standards.calibration", description=__doc__)
    parser.add_argument("--setup", choices=_SETUPS, default="config-1", help="the antennas")
    parser.add_argument("--scenario", choices=_SCENARIOS, nargs="+", default=list(_SCENARIOS))
    parser.add_argument("--ghz", type=float, default=6, help="6, 30, 70, or with clusters 60")
    parser.add_argument("--drops", type=int, default=4, help=f"of {_USERS} users each")
    parser.add_argument("--version", choices=("16", "19"), default="16", help="of the tables")
    parser.add_argument("--plot", type=Path, default="calibration.png", help="the picture")
    return parser.parse_args(arguments)


def _run(options: argparse.Namespace) -> None:
    try:
        from matplotlib.figure import Figure
    except ModuleNotFoundError:
        raise cf.ChanfwError('The picture needs Matplotlib: pip install "chanfw[plot]"') from None
    theirs = {name: published(options.setup, name, options.ghz) for name in options.scenario}
    drops, path = cf.fields.integer(1, 1000).on("--drops", options.drops), options.plot
    cf.fields.choice(".png", ".pdf", ".svg").on("The ending of --plot", path.suffix)
    if not path.parent.is_dir():
        raise cf.ChanfwError(
            f"--plot is {path}, but there is no folder {path.parent}. Make it first."
        )
    names = list(theirs[options.scenario[0]])
    shape = 1 + len(names) // 4, len(names) + 1 if len(names) < 4 else (len(names) + 2) // 2
    figure = Figure(figsize=(3.2 * shape[1], 2.8 * shape[0]), layout="constrained")
    *panels, key = (figure.add_subplot(*shape, i + 1) for i in range(len(names) + 1))
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        print(f"{'':31} median    3GPP  largest gap")
        for colour, (scenario, curves) in enumerate(theirs.items()):
            ours = simulated(options.setup, scenario, options.ghz, drops, options.version)
            for axes, name in zip(panels, names, strict=True):
                own, other = np.percentile(ours[name], PERCENTS), curves[name]
                gap = max(own - other, key=abs)
                print(f"{scenario} {_LABELS[name]:26} {own[9]:7.2f} {other[9]:7.2f} {gap:+12.2f}")
                axes.plot(own, PERCENTS, f"C{colour}", label=f"{scenario}, V{options.version}")
                axes.plot(other, PERCENTS, f"C{colour}.", label=f"{scenario}, 3GPP's of 2016")
                scale = "log" if name in ("delay_spread_ns", "zsd_deg") else "linear"
                axes.set(
                    xlabel=_LABELS[name], ylabel="users below (%)", ylim=(0, 100), xscale=scale
                )
        title = f"{options.setup} at {options.ghz:g} GHz"
        key.legend(*panels[0].get_legend_handles_labels(), loc="center", title=title)
        key.set_axis_off()
        figure.savefig(Path(folder, path.name), dpi=110)
        os.replace(Path(folder, path.name), path)
    print(f"Wrote {path}. 3GPP's curves are of an older text, so some gaps are to be expected.")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        _run(_options(arguments))
    except (cf.ChanfwError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
