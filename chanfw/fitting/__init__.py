"""Models and spectra from measured channels."""
