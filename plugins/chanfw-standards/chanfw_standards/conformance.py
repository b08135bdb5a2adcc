"""The delay profiles of the LTE and NR conformance tests."""

from __future__ import annotations

import re

import chanfw as cf
from chanfw_standards.profiles import tables

_NAME = re.compile(r"(?i)\s*(E[A-Z]{2}|TDL-?[A-Z]\d+)(?:[ -]?(\d+(?:\.\d+)?) ?(?:Hz)?)?\s*")


@cf.fields.checked_keywords
def conformance_link(
    model: str,
    tx: cf.ArrayGeometry,
    rx: cf.ArrayGeometry,
    *,
    doppler_hz: float | None = None,
    gain_db: float = 0.0,
) -> cf.Link:
    """Return the link of "EPA", "EVA", "ETU", "TDLA30", "TDLB100" or "TDLC300".

    Its taps have Jakes's Doppler spectrum. The largest shift is `doppler_hz`, or ends the name as
    in a test specification: "EVA70", "TDLA30-10". `CorrelationLevel` is the standards' model.

    >>> link = conformance_link("EVA70", tx=cf.ULA(2), rx=cf.ULA(2))
    >>> round(link.rms_delay_spread_s * 1e9), link.doppler_hz
    (357, 70.0)
    """
    parts = _NAME.fullmatch(model) if isinstance(model, str) else None
    name, shift = (parts[1].replace("-", ""), parts[2]) if parts else (model, None)
    table = tables("conformance")[cf.fields.choice(*tables("conformance")).on("model", name)]
    if shift and doppler_hz not in (None, float(shift)):
        raise cf.ChanfwError(
            f"model is {model!r}, which means {shift} Hz, but doppler_hz is {doppler_hz}. "
            f"Write model={name!r}."
        )
    taps = zip(table["delays_ns"], table["powers_db"], strict=True)
    return cf.Link(
        tx,
        rx,
        [cf.Cluster(delay_s=ns / 1e9, power=10 ** (db / 10)) for ns, db in taps],
        doppler_hz=float(shift or 0) if doppler_hz is None else doppler_hz,
        gain_db=gain_db,
    )
