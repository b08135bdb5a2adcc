"""A reflecting surface as a model: H = H₂ diag(θ) H₁, with correlated elements."""

import attrs
import numpy as np

import chanfw as cf

EVERYWHERE = cf.VonMisesFisher(0, 0, kappa=0)


@attrs.frozen
class Reflected(cf.ChannelGenerator):
    """Two Rayleigh hops by way of a `surface`, which sees them under two spectra.

    Without `phases_deg` it is set anew in each draw, for the first antenna at each end.
    """

    handles = ("distance",)  # both hops go to Kronecker, which does

    surface: cf.ArrayGeometry
    incoming: cf.AngularSpectrum | None = EVERYWHERE
    outgoing: cf.AngularSpectrum | None = EVERYWHERE
    phases_deg: tuple[float, ...] | None = None

    def draw(self, link, size, rng):
        if link.line_of_sight or len(link.clusters) > 1:
            raise cf.UnsupportedLinkError("Reflected takes one cluster and no line of sight.")
        hops = (
            cf.Link(link.tx, self.surface, departure=link.departure, arrival=self.incoming),
            cf.Link(self.surface, link.rx, departure=self.outgoing, arrival=link.arrival),
        )
        first, second = (cf.Kronecker().draw(hop, size, rng) for hop in hops)
        if self.phases_deg is None:
            phases = -np.angle(first[:, None, :, 0] * second[:, :1])
        else:
            phases = np.radians(self.phases_deg)
        return (second * np.exp(1j * phases)) @ first


class Power(cf.Metric):
    """The mean of |H[i, j]|²."""

    def per_trial(self, channels):
        return (abs(channels) ** 2).mean(axis=(1, 2))


if __name__ == "__main__":
    surface = cf.UPA(8, 8, spacing=0.25)
    study = cf.Scenario(cf.Link(tx=cf.ULA(1), rx=cf.ULA(1))).measure(power=Power())
    study = study.compare(
        mirror=Reflected(surface, phases_deg=(0,) * 64),
        tuned=Reflected(surface),
        uncorrelated=Reflected(surface, None, None),
    )
    print(study.run(rng=1))
