"""One element's quantities as a single complex amplitude for each direction."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import chanfw as cf
from chanfw_antennas.far_fields.grids import Folding, Grid, bridged
from chanfw_antennas.far_fields.series import Series
from chanfw_antennas.far_fields.titles import GAINS, Quantity

_WHOLES = (
    ("theta", "phi"),
    ("co", "cross"),
    ("left", "right"),
    ("ludwig x", "ludwig y"),
    ("x", "y", "z"),
    ("azimu", "eleva"),
    ("alpha", "epsil"),
    ("vertical", "horizontal"),
)
_PURE = 0.8  # the share of the power at which a polarisation stands for the element


class Element(NamedTuple):
    """Amplitudes (azimuths, elevations) of a `kind`, and what there is to say about them."""

    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray
    amplitudes: np.ndarray
    kind: str
    polarisation: str
    gaps: int
    notes: list[str]

    @property
    def unit_gain(self) -> float:
        """The mean power over the sphere, or the peak where the grid does not cover that."""
        powers, up = abs(self.amplitudes) ** 2, np.radians(self.elevation_deg)
        around, first = np.unique(self.azimuth_deg % 360, return_index=True)
        steps = np.diff(around, append=around[0] + 360)
        if steps.max() > 90 or len(up) < 2 or np.ptp(up) < math.pi - 1.01 * np.diff(up).max():
            return float(powers.max())
        edges = np.sin([-math.pi / 2, *(up[1:] + up[:-1]) / 2, math.pi / 2])
        return float((steps + np.roll(steps, 1)) / 720 @ powers[first] @ np.diff(edges) / 2)


def _on_one_grid(series: Sequence[Series]) -> tuple[Grid, dict[Quantity, np.ndarray]]:
    grids = {id(each.directions): each.directions for each in series}
    first, *_ = made = [Grid.of(directions) for directions in grids.values()]
    for grid in made:
        if not all(map(np.array_equal, grid[:2], first[:2])):
            raise grid.directions.error(
                "the directions differ from those of this element's other values. Export all on "
                "one grid; if the file is cut off, save it again.",
                len(grid.cells) - 1,
            )
    own = dict(zip(grids, made, strict=True))
    return first, {
        each.quantity: own[id(each.directions)].filled(each.values, each.quantity.part == "phase")
        for each in series
    }


def _apart(
    values: dict[Quantity, np.ndarray],
) -> tuple[dict[str, dict[str, np.ndarray]], dict[str, np.ndarray]]:
    """Return magnitudes by their kind and component, and phases by their component."""
    sizes: dict[str, dict[str, np.ndarray]] = {}
    phases = {}
    for (part, kind, component), own in values.items():
        if part == "phase":
            phases[component] = own
        elif part == "magnitude":
            sizes.setdefault(kind, {})[component] = own
        else:
            real, imag = (values.get(Quantity(p, kind, component)) for p in ("real", "imag"))
            if real is None or imag is None:
                raise cf.ChanfwError(
                    f"there is only the {part} part. Add the other, or give both files as a list."
                )
            sizes.setdefault(kind, {}).setdefault(component, np.hypot(real, imag))
            phases.setdefault(component, np.arctan2(imag, real))
    return sizes, phases


def _kind(kinds: Sequence[str], quantity: str | None) -> str:
    if not kinds:
        raise cf.ChanfwError("there are only phases. Give a list: [magnitude file, phase file].")
    options = [kind for kind in kinds if kind in GAINS] or list(kinds)
    if quantity:
        options = [
            kind for kind in kinds if quantity == kind or (quantity, kind) == ("field", "ratio")
        ]
    if len(options) != 1:
        offered = " or ".join(dict.fromkeys(f'"{k.replace("ratio", "field")}"' for k in kinds))
        raise cf.ChanfwError(f"it holds {offered}. Choose with quantity={offered}.")
    return options[0]


def _total(sizes: dict[str, np.ndarray], component: str | None, flat: bool) -> np.ndarray:
    # A total that a solver did not fill in is 0, or 0 dB, in every direction.
    unfilled = "" in sizes and any((sizes[""] == level).all() for level in (0, 1))
    if unfilled and any(sizes.keys() >= set(whole) for whole in _WHOLES):
        sizes, flat = {name: own for name, own in sizes.items() if name}, False
    if component in sizes or (component is None and ("" in sizes or len(sizes) == 1)):
        return sizes[component or min(sizes)]
    # Over one angle, horizontal and vertical may be two cuts as well as two polarisations.
    for whole in _WHOLES[: len(_WHOLES) - flat] if component is None else ():
        if sizes.keys() >= set(whole):
            return np.asarray(np.sqrt(sum(sizes[own] ** 2 for own in whole)))
    if sizes.keys() == {""}:
        raise cf.ChanfwError("it has no components of the polarisation. Leave component out.")
    offered = " or ".join(f'"{own}"' for own in sizes if own)
    raise cf.ChanfwError(f"the components make no total. Choose with component={offered}.")


def _polarisation(fields: dict[str, np.ndarray], folding: Folding) -> tuple[str, float, np.ndarray]:
    """Return the polarisation that carries most of the power, its share, and its field."""
    area = np.cos(np.radians(folding.elevation_deg)) + 1e-9

    def power(name: str) -> float:
        return float(np.nansum(abs(fields[name]) ** 2 * area))

    whole = next((w for w in _WHOLES if fields.keys() >= set(w)), tuple(fields))
    total = sum(map(power, whole)) or 1
    if whole == _WHOLES[0] and max(map(power, whole)) < _PURE * total:
        theta, phi = fields["theta"], fields["phi"]
        turn = np.radians(folding.azimuth_deg)[:, None]
        fields = fields | {
            "ludwig x": theta * np.cos(turn) - phi * np.sin(turn),
            "ludwig y": theta * np.sin(turn) + phi * np.cos(turn),
            "+45°": (theta + phi) / 2**0.5,
            "-45°": (theta - phi) / 2**0.5,
            "left": (theta - 1j * phi) / 2**0.5,
            "right": (theta + 1j * phi) / 2**0.5,
        }
    best = max(fields, key=power)
    return best, power(best) / total, fields[best]


def element_of(series: Sequence[Series], quantity: str | None, component: str | None) -> Element:
    """Return the total's magnitude, with the phase of the polarisation that carries the power."""
    grid, values = _on_one_grid(series)
    folding, notes = Folding(*grid[:2]), []
    try:
        sizes, phases = _apart(values)
        kind = _kind(list(sizes), quantity)
        size = _total(sizes[kind], component, len(grid.elevation_deg) == 1)
    except cf.ChanfwError as error:
        raise grid.directions.error(str(error), 0) from None
    known = {own: each for by_kind in sizes.values() for own, each in by_kind.items()} | sizes[kind]
    chosen = [own for own in (component, "") if own in phases][:1] or ([] if component else phases)
    fields = {
        # The unit vectors of theta and phi turn round at a pole.
        own: folding(
            known.get(own, size) * np.exp(1j * phases[own]), -1 if own in _WHOLES[0] else 1
        )
        for own in chosen
    }
    amplitudes, polarisation = folding(size).astype(complex), ""
    if list(fields) == [""]:
        amplitudes *= folding(np.exp(1j * phases[""]))
    elif fields:
        polarisation, share, field = _polarisation(fields, folding)
        amplitudes *= np.exp(1j * np.angle(field))
        if share < _PURE and field.any():
            notes.append(
                f"no polarisation has over {share:.0%} of the power, but a pattern has just one. "
                f"It has the total's magnitude and the phase of {polarisation}; or give "
                "component=."
            )
    if phases and not fields:
        notes.append(f"the component {component} has no phase, so the pattern has none.")
    if grid.repeats:
        notes.append(f"{grid.repeats:,} angles have several readings, of which the mean is used.")
    if not np.nan_to_num(amplitudes).any():
        notes.append("an element has no gain in any direction. Check the quantity and the export.")
    missing = np.isnan(amplitudes)
    if missing.mean() > 0.5:
        raise grid.directions.error("over half of the readings are missing. Check the columns.", 0)
    across, up = ~missing.all(axis=1), ~missing.all(axis=0)
    if up.sum() > 1 and len(np.unique(folding.azimuth_deg[across] % 180)) == 1:
        notes.append("there is just one vertical cut, so other azimuths are a guess. Export more.")
    poles = (abs(folding.elevation_deg) == 90) & up  # one reading is enough there
    amplitudes = bridged(folding.azimuth_deg[across], amplitudes[np.ix_(across, up)])
    angles = folding.azimuth_deg[across], folding.elevation_deg[up]
    return Element(*angles, amplitudes, kind, polarisation, int(missing[:, ~poles].sum()), notes)
