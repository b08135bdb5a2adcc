"""The channel of mimo_ofdm.py inside Sionna's OFDMChannel, with a clock that runs across slots."""

import torch
from sionna.phy.channel import OFDMChannel
from sionna.phy.ofdm import ResourceGrid

import chanfw as cf
from chanfw.adapters.sionna import SionnaChannel

clusters = cf.exponential_profile(
    100e-9, arrival=cf.Laplacian(30, 40), departure=cf.Gaussian(0, 30)
)
link = cf.Link(tx=cf.ULA(2), rx=cf.ULA(4), clusters=clusters, doppler_hz=200, motion_deg=90)
model = SionnaChannel(cf.Rays(count=30), link, continuous=True, rng=1)

grid = ResourceGrid(14, 192, 30e3, num_streams_per_tx=2, cyclic_prefix_length=24)
channel = OFDMChannel(model, grid, return_channel=True)

x = torch.ones(8, 1, 2, 14, 192, dtype=torch.complex64)  # batch, user, tx, symbol, subcarrier
(y, first), (_, second) = channel(x, no=0.1), channel(x, no=0.1)
step = (second[..., 0, :] - first[..., -1, :]).abs().square().mean().item()
print(f"received {tuple(y.shape)}; the clock is at {model.time_s * 1e3:.2f} ms")
print(f"change in H from the last symbol of a slot to the first of the next: {step:.4f}")
