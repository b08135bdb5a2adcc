"""Figures of spectra, matrices and results."""
