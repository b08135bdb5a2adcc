import functools
import json
import shutil
import subprocess
import sys
import types
from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import chanfw as cf
import chanfw_example

from answers import BARE

STORED = Path(__file__).parent / "stored"
GAIN = 1.0
settings = sys.modules.setdefault("own_settings", types.ModuleType("own_settings"))


def with_pattern(pattern):
    return cf.Link(cf.ULA(1), cf.ULA(1, pattern=pattern), arrival=cf.Isotropic()), cf.Kronecker()


def closure(gain):
    return with_pattern(lambda azimuth, elevation: gain + 0 * azimuth)


def default(gain):
    return with_pattern(lambda azimuth, elevation, gain=gain: gain + 0 * azimuth)


def nested(gain):
    table = {"gains": np.array([gain])}

    def level():
        return table["gains"][0]

    return with_pattern(lambda azimuth, elevation: level() + 0 * azimuth)


def constant(gain):
    return with_pattern(eval(f"lambda azimuth, elevation: {gain} + 0 * azimuth"))


def _scaled(gain, azimuth, elevation):
    return gain + 0 * azimuth


def partial(gain):
    return with_pattern(functools.partial(_scaled, gain))


def module_constant(gain):
    globals()["GAIN"] = gain
    return with_pattern(lambda azimuth, elevation: GAIN + 0 * azimuth)


def other_module(gain):
    settings.gain = gain
    return with_pattern(lambda azimuth, elevation: settings.gain + 0 * azimuth)


def spline(gain):
    curve = CubicSpline([-4, 0, 4], [gain] * 3)
    return with_pattern(lambda azimuth, elevation: curve(azimuth))


class Antenna:
    def __init__(self, gain):
        self.gain = gain

    def __call__(self, azimuth, elevation):
        return self.gain + 0 * azimuth


def instance(gain):
    return with_pattern(Antenna(gain))


def method(gain):
    return with_pattern(Antenna(gain).__call__)


def class_attribute(value):
    class Scaled(cf.ChannelGenerator):
        gain = value

        def draw(self, link, size, rng):
            return self.gain * cf.complex_normal((size, *link.shape), rng=rng)

    return cf.Link(cf.ULA(1), cf.ULA(1)), Scaled()


@attrs.frozen
class Holds(cf.ChannelGenerator):
    function: object

    def draw(self, link, size, rng):
        return self.function(cf.complex_normal((size, *link.shape), rng=rng))


def in_a_wrapped_model(gain):
    return cf.Link(cf.ULA(1), cf.ULA(1)), cf.Rician(Holds(lambda h: gain * h), [[0.0]])


def study(link, model):
    return cf.Scenario(lambda: link).compare(m=model).measure(power=cf.Eigenvalue())


@pytest.mark.parametrize(
    "make",
    [
        *(closure, default, nested, constant, partial, module_constant, other_module, spline),
        *(instance, method, class_attribute, in_a_wrapped_model),
    ],
)
def test_a_value_that_only_code_holds_is_part_of_the_study(make, tmp_path):
    path = tmp_path / "checkpoint"
    first = study(*make(1.0)).run(500, rng=1, checkpoint=path).value()
    assert study(*make(1.0)).run(500, rng=1, checkpoint=path).value() == first
    with pytest.raises(cf.ChanfwError, match="different study"):
        study(*make(3.0)).run(500, rng=1, checkpoint=path)
    assert study(*make(3.0)).run(500, rng=1).value() == pytest.approx(9 * first)


def test_a_component_that_counts_its_calls_resumes(tmp_path):
    def counting(calls):
        return study(BARE, Holds(lambda h: calls.append(1) or h))

    first = (same := counting(calls := [])).run(500, rng=1, checkpoint=tmp_path / "c")
    made = len(calls)
    for again in (same, counting([])):
        assert again.run(500, rng=1, checkpoint=tmp_path / "c").rows == first.rows
    assert len(calls) == made > 0


def test_what_cannot_be_looked_into_is_not_resumed(tmp_path):
    gains = (gain for gain in [2.0])
    opaque = study(BARE, Holds(lambda h: h if gains else None))
    with pytest.warns(cf.ChanfwWarning, match="will not be resumed: the study holds <generator"):
        opaque.run(100, rng=1, checkpoint=tmp_path / "c")
    with pytest.raises(cf.ChanfwError, match="cannot be resumed"):
        opaque.run(100, rng=1, checkpoint=tmp_path / "c")


def test_a_plugin_that_was_upgraded_resumes_with_a_warning(tmp_path, monkeypatch):
    keyhole = study(BARE, chanfw_example.Keyhole())
    first = keyhole.run(100, rng=1, checkpoint=tmp_path / "c")
    monkeypatch.setattr(chanfw_example.Keyhole, "draw", cf.Iid().draw)
    with pytest.warns(cf.ChanfwWarning, match="code of chanfw_example.generator.Keyhole"):
        assert keyhole.run(100, rng=1, checkpoint=tmp_path / "c").rows == first.rows


def test_a_checkpoint_with_no_record_of_code_says_so_where_it_matters(tmp_path):
    study(*closure(1.0)).run(100, rng=1, checkpoint=(path := tmp_path / "c"))
    content = json.loads(path.read_text())
    del content["contents"], content["installed"]
    path.write_text(json.dumps(content))
    with pytest.warns(cf.ChanfwWarning, match="no record of the values"):
        study(*closure(1.0)).run(100, rng=1, checkpoint=path)


def test_a_half_finished_checkpoint_of_release_0_1_resumes(tmp_path):
    """The stored file was written by that release. Never write it again."""
    path = shutil.copy(STORED / "half-done-1.json", tmp_path)
    assert [job["merged"] for job in json.loads(Path(path).read_text())["jobs"]] == [3000, 512]
    resumed = cf.Scenario.load(STORED / "half-done-1.toml").run(checkpoint=path)
    unbroken = [12.53915671, 11.66994641, 9.14801092, 6.39324244]
    unbroken += [11.45027393, 10.59299857, 8.60730524, 6.06575014]
    assert [row["value"] for row in resumed.rows] == pytest.approx(unbroken, abs=1e-6)


SCRIPT = """
import sys, numpy as np, chanfw as cf
GAINS, shape = {"own", 2.0}, sys.argv[1]  # `shape` is no more than a namesake of an attribute
class Own(cf.Metric):
    def per_trial(self, channels):
        return np.full(channels.shape[0], len(GAINS)) * abs(channels[:, 0, 0])
rx = cf.ULA(1, pattern=lambda azimuth, elevation: np.cos(azimuth / 2))
study = cf.Scenario(cf.Link(cf.ULA(1), rx, arrival=cf.Isotropic())).compare(m=cf.Rays(2))
print(study.measure(own=Own()).run(100, checkpoint="c").value())
"""


def test_a_script_resumes_in_another_process(tmp_path):
    def run(word):
        command = [sys.executable, "-W", "error", "-c", SCRIPT, word]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout

    assert run("first") == run("second")
