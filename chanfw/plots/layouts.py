"""The map of a layout."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chanfw import fields
from chanfw.base import require
from chanfw.io.access import PathLike
from chanfw.metrics.allocation import as_mask
from chanfw.places.layout import Layout
from chanfw.plots.figures import panels


def plot_layout(
    layout: Layout,
    path: PathLike | None = None,
    *,
    serving: ArrayLike | None = None,
    ax: Any = None,
) -> Any:
    """Draw the stations and the users from above, and return the figure.

    With a mask `serving` (stations, users), lines in each user's colour lead to its stations; in a
    wrapped layout, to their nearest copies. Stations that face different ways get arrows.
    """
    stations, users = fields.instance(Layout).on("layout", layout).stations, layout.users
    mask = None if serving is None else as_mask("serving", serving, (len(stations), len(users)))
    colours = np.array([f"C{user % 10}" for user in range(len(users))])
    with panels(path, ax) as (axes,):
        if mask is not None:
            user = np.nonzero(mask)[1]
            ends = users.positions_m[user, :2]
            lines = np.stack([ends, ends - layout.offset_m[mask][:, :2]], axis=1)
            collection = require("matplotlib.collections", "plot").LineCollection
            axes.add_collection(
                collection(lines, colors=colours[user], lw=0.6, alpha=0.6), autolim=False
            )
        places = stations.positions_m[:, :2].T
        axes.scatter(*places, s=24, marker="^", color="black", zorder=3, label="stations")
        if np.ptp(bearings := np.radians(stations.bearing_deg)):
            axes.quiver(
                *places, np.cos(bearings), np.sin(bearings), width=0.003, scale=25, zorder=3
            )
        own = "C0" if mask is None else colours
        axes.scatter(*users.positions_m[:, :2].T, s=12, color=own, zorder=2, label="users")
        axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", adjustable="datalim")
        axes.legend(
            fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False
        )
    return axes.figure
