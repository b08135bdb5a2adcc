"""A large array focuses on a point: its gain against range, and the depth of its beam."""

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq

import chanfw as cf


def gain(array, focus, azimuth_deg, distance):
    """Return the share of the full gain at a distance, with the phases set for the focus."""
    aimed = array.response(azimuth_deg, distance=focus)
    return abs(array.response(azimuth_deg, distance=distance) @ aimed.conj() / len(array)) ** 2


def depth(array, focus, azimuth_deg):
    """Return the distances before and behind the focus at which half of the gain is left."""
    step = 8 / array.fraunhofer_distance  # in 1 / distance, and well within the main lobe

    def excess(inverse):
        return gain(array, focus, azimuth_deg, 1 / inverse if inverse > 0 else np.inf) - 0.5

    def edge(step):
        inverse = 1 / focus
        while excess(inverse + step) > 0:
            if (inverse := inverse + step) <= 0:
                return np.inf
        return 1 / brentq(excess, inverse, inverse + step, xtol=1e-18)

    return edge(step), edge(-step)


if __name__ == "__main__":
    array, distances = cf.ULA(256), np.geomspace(100, 1e5, 600)
    axes = Figure(layout="constrained").subplots()
    for focus in (500, 2000, np.inf):
        print(f"focus {focus}: half power from", *np.round(depth(array, focus, 0)), sep="  ")
        axes.semilogx(distances, gain(array, focus, 0, distances), label=f"focus at {focus:g}")
    axes.axvline(array.fraunhofer_distance, color="grey", ls=":", label="Fraunhofer distance")
    axes.set(xlabel="distance (wavelengths)", ylabel="share of the full gain")
    axes.legend()
    axes.figure.savefig("focusing.png")
