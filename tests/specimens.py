"""Components as strangers write them: the least that works, and typical faults."""

import dataclasses
import os
import time

import attrs
import numpy as np

import chanfw as cf

ODD = "=2+$x_{$ <b>"  # a name that a spreadsheet, Matplotlib or a page would interpret


@attrs.frozen
class Shape(cf.AngularSpectrum):
    name: str = "cardioid"

    def pdf(self, azimuth):
        return SHAPES[self.name][0](azimuth)


# Each has its density, and the places between which that is smooth.
SHAPES = {
    "cardioid": (lambda x: 7 * (1 + np.cos(x - 0.5)), []),
    "narrow": (lambda x: np.exp(-0.5 * ((x - 1.1) / np.radians(0.5)) ** 2), [1.0, 1.2]),
    "narrow box": (lambda x: 1e-6 * (abs(x + 2) < np.radians(0.25)), np.radians([-0.25, 0.25]) - 2),
    "kink": (lambda x: np.exp(-30 * abs(x - 0.123)), [0.123]),
    "steps": (lambda x: 1.0 * (x > 0.3) + 5.0 * (x > 2.9) + 2.0 * (x < -3), [-3, 0.3, 2.9]),
}


@attrs.frozen
class ByNodes(cf.AngularSpectrum):
    """Von Mises on an even grid, which is exact at the bandwidth that is asked for."""

    mean_deg: float
    kappa: float

    def shape(self, azimuth):
        return np.exp(self.kappa * (np.cos(azimuth - np.radians(self.mean_deg)) - 1))

    def nodes(self, bandwidth):
        azimuth = np.linspace(-np.pi, np.pi, int(bandwidth) + 100, endpoint=False)
        return azimuth, None, self.shape(azimuth)


@dataclasses.dataclass(frozen=True)
class Corner(cf.ArrayGeometry):
    side: float = 0.4

    @property
    def positions(self):
        return [[0, 0, 0], [self.side, 0, 0], [0, self.side, 0.1]]


@attrs.frozen
class Phases(cf.ChannelGenerator):
    """Gaussian fading with a phase ramp, on any link."""

    step: float = 0.7

    def draw(self, link, size, rng):
        if link.arrival or link.departure or link.line_of_sight:
            raise cf.UnsupportedLinkError("Phases takes only two arrays.")
        rx, tx = link.shape
        common, own = (rng.standard_normal((size, n, 2 * tx)).view(complex) / 2 for n in (1, rx))
        return common * np.exp(1j * self.step * np.arange(rx))[:, None] + own


@attrs.frozen
class White(cf.ChannelGenerator):
    """Independent Rayleigh entries, and nothing but `draw`."""

    def draw(self, link, size, rng):
        return cf.complex_normal((size, *link.shape), rng=rng)


@attrs.frozen
class Power(cf.Metric):
    def per_trial(self, channels):
        return (abs(channels) ** 2).mean(axis=(1, 2))


@attrs.frozen
class Returns(cf.ChannelGenerator):
    what: str = "fine"

    def draw(self, link, size, rng):
        channels = cf.complex_normal((size, *link.shape), rng=rng)
        if self.what == "raise":
            raise RuntimeError("no luck")
        if self.what == "slow":
            time.sleep(0.02)
        return {"swapped": channels.swapaxes(1, 2), "nan": channels * np.nan}.get(
            self.what, channels
        )


@attrs.frozen
class KillsItsWorker(Power):
    """Ends the process that first evaluates it."""

    marker: str

    def per_trial(self, channels):
        try:
            os.close(os.open(self.marker, os.O_CREAT | os.O_EXCL))
        except FileExistsError:
            return super().per_trial(channels)
        os._exit(1)


@attrs.frozen
class NotesItsProcess(cf.Kronecker):
    """Leaves a file named after each process that sets it up."""

    folder: str = ""

    def modes(self, link):
        open(os.path.join(self.folder, str(os.getpid())), "w").close()
        return super().modes(link)
