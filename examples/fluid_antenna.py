"""A fluid antenna as a metric: the best of many close ports, and how often even that one fades."""

import attrs

import chanfw as cf


@attrs.frozen
class BestPortOutage(cf.Metric):
    """The probability that the strongest receive port is below a power."""

    counts_events = True

    threshold_db: float

    def per_trial(self, channels):
        best = (abs(channels) ** 2).mean(axis=2).max(axis=1)
        return 1.0 * (best < 10 ** (self.threshold_db / 10))


def fluid(ports, length=1.0):
    """Return a link whose ports are spread over a length in wavelengths."""
    return cf.Link(cf.ULA(1), cf.ULA(ports, length / max(1, ports - 1)), arrival=cf.Isotropic())


if __name__ == "__main__":
    study = cf.Scenario(fluid).compare(exact=cf.Kronecker()).measure(outage=BestPortOutage(-3))
    results = study.sweep({"length": [0.5, 2], "ports": [1, 2, 4, 8, 16, 64]}).run(100_000, rng=1)
    print(results)
    results.plot("fluid_antenna.png")
