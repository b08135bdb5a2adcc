"""A reflecting surface as a model: a direct path and two hops in cascade, wideband and moving."""

import attrs
import numpy as np

import chanfw as cf

EVERYWHERE = cf.VonMisesFisher(0, 0, kappa=0)


def sinusoids(hop, size, rng):
    """Return a hop's Doppler shifts (size, taps, k) and their matrices (size, taps, k, rx, tx)."""
    count, model = 12 if hop.moving else 1, cf.prepare(cf.Kronecker(), hop)
    still = hop.replace(doppler_hz=0, tx_doppler_hz=0, line_of_sight=None)
    taps = cf.Kronecker().realize(still, size=size * count, rng=rng).at([0])
    share = sum(tap.power for tap in hop.taps)  # what the line of sight leaves
    gains = (share / count) ** 0.5 * taps.reshape(size, count, -1, *hop.shape).swapaxes(1, 2)
    shifts = [model.doppler(tap).shifts((size, count), rng) for tap in range(len(hop.taps))]
    shifts = np.stack(shifts, axis=1)
    for wave in model.waves:  # the line of sight is one more sinusoid, in the first tap alone
        shifts = np.pad(shifts, [(0, 0), (0, 0), (0, 1)], constant_values=wave.doppler_hz)
        gains = np.pad(gains, [(0, 0), (0, 0), (0, 1), (0, 0), (0, 0)])
        gains[:, 0, -1] = wave.matrix
    return shifts, gains


@attrs.frozen
class Reflected(cf.ChannelGenerator):
    """H(t, f) = H_direct + H_second · diag(θ) · H_first, so that delays and Doppler shifts add up.

    The link is the direct path, `direct_db` above the hops' own gains. The hops lead to the surface
    and away from it, and get the link's arrays and motion. Without `phases_deg` the surface is
    tuned at time 0, for the carrier and the first antenna at each end.
    """

    handles = ("distance", "tx_doppler_spectrum")  # all three paths go to Kronecker, which does

    first: cf.Link
    second: cf.Link
    phases_deg: tuple[float, ...] | None = None
    direct_db: float = 0.0

    def realize(self, link, *, size=None, rng=None, dtype=complex):
        rng, own = np.random.default_rng(rng), link.parameters()
        sending = {name: own[name] for name in own if name.startswith("tx")}
        hearing = {name: own[name] for name in own if name.startswith(("rx", "doppler", "motion"))}
        hops = link.replace(gain_db=self.direct_db), self.first.replace(**sending)
        hops += (self.second.replace(**hearing),)
        shifts, gains = zip(*(sinusoids(hop, size or 1, rng) for hop in hops), strict=True)
        direct, first, second = (each.sum(axis=(1, 2)) for each in gains)
        if self.phases_deg is None:
            phases = np.angle(direct[:, :1, 0]) - np.angle(first[:, :, 0] * second[:, 0])
        else:
            phases = np.radians([self.phases_deg])
        turned = gains[1] * np.exp(1j * phases)[:, None, None, :, None]

        # Each pair of taps makes a tap, and each pair of their sinusoids a sinusoid.
        taps = [(d, shifts[0][:, i], gains[0][:, i]) for i, d in enumerate(link.delays_s)]
        for i, j in np.ndindex(len(hops[1].taps), len(hops[2].taps)):
            both = shifts[1][:, i, :, None] + shifts[2][:, j, None]
            product = gains[2][:, j, None] @ turned[:, i, :, None]
            taps.append((hops[1].delays_s[i] + hops[2].delays_s[j], both, product))
        return summed(taps, link.shape, size, dtype)

    def draw(self, link, size, rng):
        still = link.replace(doppler_hz=0, tx_doppler_hz=0)
        return self.realize(still, size=size, rng=rng).at([0])[:, 0].sum(axis=1)


def summed(taps, shape, size, dtype):
    """Return the realisation of (delay, shifts, matrices). Those of one delay make one tap."""
    delays_s, numbers = np.unique(np.round([own[0] for own in taps], 15), return_inverse=True)
    widths = [own[1][0].size for own in taps]
    shifts = np.zeros((size or 1, len(delays_s), int(np.bincount(numbers, widths).max())))
    gains, used = np.zeros((*shifts.shape, *shape), dtype), np.zeros(len(delays_s), int)
    for tap, width, (_, own, matrices) in zip(numbers, widths, taps, strict=True):
        place = np.s_[:, tap, used[tap] : used[tap] + width]
        shifts[place], gains[place] = own.reshape(-1, width), matrices.reshape(-1, width, *shape)
        used[tap] += width
    fading = cf.Fading.from_sinusoids(delays_s, shifts, gains)
    return fading if size else fading.unbatched()


class Power(cf.Metric):
    """The mean of |H[i, j]|²."""

    def per_trial(self, channels):
        return (abs(channels) ** 2).mean(axis=(1, 2))


if __name__ == "__main__":
    one, surface = cf.ULA(1), cf.UPA(8, 8, spacing=0.25)
    first = cf.Link(one, surface, arrival=EVERYWHERE, line_of_sight=cf.LineOfSight(10, 0, 30))
    echoes = cf.exponential_profile(30e-9, taps=3, departure=EVERYWHERE)
    tuned = Reflected(first, cf.Link(surface, one, echoes, gain_db=-30))
    link = cf.Link(one, one, cf.exponential_profile(50e-9, taps=3), doppler_hz=50)

    study = cf.Scenario(link).measure(power=Power())
    mirror = tuned.replace(phases_deg=(0,) * 64)
    print(study.compare(none=cf.Kronecker(), mirror=mirror, tuned=tuned).run(2000, rng=1))

    times_s, offsets_hz = [0, 2e-3, 8e-3], [0, 5e6, 20e6]
    response = tuned.realize(link, size=300, rng=1).frequency_response(times_s, offsets_hz)
    print("The tuning wears off. Mean power after 0, 2 and 8 ms (rows), at 0, 5 and 20 MHz:")
    print((abs(response[..., 0, 0]) ** 2).mean(axis=0).round(2))
