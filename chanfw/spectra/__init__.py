"""Angular power spectra: where the waves at one end of a link come from."""
