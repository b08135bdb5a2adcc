"""Abdi and Kaveh, Figures 4 and 5: the error of the separable approximation (9)."""

import functools

import numpy as np

import chanfw as cf

from drawing import figure

AXES = "spacing at the user (wavelengths)", "spacing at the base station (wavelengths)"


@figure(("Fig. 4: κ = 3, Δ = 2°", *AXES), ("Fig. 5: κ = 0, Δ = 2°", *AXES))
def abdi_kaveh_4_5(*every):
    user, base = np.meshgrid(np.linspace(0, 2, 201), np.linspace(0, 40, 401))
    for axes, kappa in zip(every, (3, 0), strict=True):
        rho = functools.partial(
            cf.abdi_kaveh_correlation, kappa=kappa, mean_deg=180, beamwidth_deg=2
        )
        error = abs(
            rho(rx_spacing=user, tx_spacing=base) - rho(rx_spacing=user) * rho(tx_spacing=base)
        )
        axes.figure.colorbar(
            axes.pcolormesh(user, base, error, vmin=0, vmax=0.55), label="|joint − separable|"
        )
        x, y = user.flat[error.argmax()], base.flat[error.argmax()]
        axes.plot(x, y, "r+", label=f"largest: {error.max():.3f} at ({x:.2f}, {y:.1f})")
