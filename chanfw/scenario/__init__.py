"""Studies: a link, models, metrics and sweeps; running them; and their results."""
