"""Wheels in a real virtual environment, which has chanfw's required dependencies and no extra."""

import importlib.metadata
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import chanfw as cf
from chanfw.cli import main

from answers import ROOT

HOOK = "import chanfw as cf\n@cf.hookimpl\ndef chanfw_register(registry):\n"
BROKEN = {
    "bad-import": ("import absent_module", "No module named 'absent_module'"),
    "bad-hook": (HOOK + "    registry.add('half-done', cf.Rays)\n    1 / 0", "ZeroDivisionError"),
    "bad-value": (HOOK + "    registry.add('number', 42)", "not a component"),
    "bad-exit": ("raise SystemExit(3)", "SystemExit"),
}
RIVAL = HOOK + "    registry.add('keyhole', cf.Iid)"
STUDY = """
trials = 300
seed = 1
[link]
tx = { type = "coprime", first = 2, second = 3 }
rx = { type = "ula", size = 3 }
arrival = { type = "wrapped-cauchy", mean_deg = 20, width_deg = 5 }
departure = { type = "mine-cardioid", mean_deg = 30 }
[models]
own = { type = "chanfw-example:keyhole" }
rays = { type = "rays", count = 10 }
[metrics]
spread = { type = "condition-number" }
[sweep]
"arrival.width_deg" = [2, 20]
"""


def required(names):
    found = {}
    for name in names:
        distribution = found[name] = importlib.metadata.distribution(name)
        wanted = map(Requirement, distribution.requires or [])
        found |= required(
            r.name for r in wanted if not r.marker or r.marker.evaluate({"extra": ""})
        )
    return found


def small_package(folder, name, code):
    module = name.replace("-", "_")
    (folder / name / module).mkdir(parents=True)
    (folder / name / module / "__init__.py").write_text(code)
    project = f'[project]\nname = "{name}"\nversion = "1"\nentry-points.chanfw.main = "{module}"\n'
    (folder / name / "pyproject.toml").write_text(project)
    return folder / name


class Environment:
    def __init__(self, folder):
        self.folder = folder
        venv.create(folder / "env", symlinks=True)
        self.python = folder / "env" / "bin" / "python"
        site = Path(
            self.run("python", "-c", "import site; print(site.getsitepackages()[0])").stdout.strip()
        )
        for name, distribution in required(["chanfw", "pytest"]).items():  # linked, not downloaded
            for top in {file.parts[0] for file in distribution.files} - {"..", "__pycache__"}:
                if name != "chanfw" and not (site / top).exists():
                    (site / top).symlink_to(distribution.locate_file(top))

    def install(self, *projects):
        wheels = self.folder / "wheels"
        shutil.rmtree(wheels, ignore_errors=True)
        for project in projects:
            subprocess.run(
                [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", wheels],
                cwd=project,
                check=True,
                capture_output=True,
            )
        command = [
            sys.executable,
            "-m",
            "pip",
            "--python",
            self.python,
            "install",
            "-q",
            "--no-index",
            "--no-deps",
            "--no-compile",
        ]
        subprocess.run([*command, *wheels.iterdir()], check=True, capture_output=True)

    def run(self, program, *arguments, **variables):
        command = [self.python.with_name(program), *arguments]
        return subprocess.run(
            command, cwd=self.folder, capture_output=True, text=True, env=os.environ | variables
        )


pytestmark = pytest.mark.long
SCAFFOLDS = {f"chanfw-own-{kind}": kind for kind in ("array", "generator", "metric", "propagation")}
SCAFFOLDS["chanfw-mine"] = "spectrum"


@pytest.fixture(scope="module")
def env(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    for name, kind in SCAFFOLDS.items():
        assert main(["new-plugin", str(folder / name), "--kind", kind]) == 0
    (folder / "study.toml").write_text(STUDY)
    small = [
        small_package(folder, name, code)
        for name, code in [("rival", RIVAL), *((n, c[0]) for n, c in BROKEN.items())]
    ]
    environment = Environment(folder)
    scaffolds = [folder / name for name in SCAFFOLDS]
    environment.install(ROOT, *(ROOT / "plugins").iterdir(), *scaffolds, *small)
    return environment


def test_the_wheel_runs_a_study_with_no_extras(env):
    off = {"CHANFW_DISABLE_PLUGINS": "all"}
    assert env.run("chanfw", "example", "tgn-b", **off).returncode == 0
    done = env.run("chanfw", "run", "tgn-b.toml", "--trials", "500", "-o", "demo.json", **off)
    assert (done.returncode, done.stderr) == (0, "")
    half = cf.Results.load(env.folder / "demo.json").select({"rx.spacing": 0.5})
    assert abs(half.value("kronecker", "capacity") - 8.9) < 5 * half.stderr("kronecker", "capacity")
    assert "No module named 'llvmlite'" in env.run("python", "-c", "import llvmlite").stderr
    assert env.run("python", "-m", "chanfw", "--version").stdout == f"chanfw {cf.__version__}\n"
    assert (
        'pip install "chanfw[plot]"'
        in env.run("chanfw", "run", "study.toml", "--plot", "a.png").stderr
    )


@pytest.mark.parametrize("name", SCAFFOLDS)
def test_the_scaffold_passes_its_own_tests(env, name):
    done = env.run("python", "-m", "pytest", "-q", name)
    assert done.returncode == 0 and int(done.stdout.split()[-4]) > 6, done.stdout


def test_each_broken_plugin_warns_once_and_is_listed(env):
    done = env.run("chanfw", "list")
    assert done.returncode == 0 and len(done.stderr.splitlines()) == len(BROKEN)
    for name, (_, reason) in BROKEN.items():
        assert done.stderr.count(f"The plugin {name} is broken") == 1
        assert any(
            line.startswith("broken") and name in line and reason in line
            for line in done.stdout.splitlines()
        )
    assert "mine-cardioid" in done.stdout and "half-done" not in done.stdout
    assert env.run("chanfw", "list", CHANFW_DISABLE_PLUGINS=",".join(BROKEN)).stderr == ""


def test_a_name_claimed_twice(env):
    done = env.run("chanfw", "describe", "keyhole")
    assert (
        done.returncode == 2 and 'Write "chanfw-example:keyhole" or "rival:keyhole"' in done.stderr
    )
    assert (
        "small opening"
        in env.run("chanfw", "describe", "keyhole", CHANFW_DISABLE_PLUGINS="rival").stdout
    )


def test_plugins_run_in_files_and_workers_and_results_open_without_them(env):
    assert env.run("chanfw", "run", "study.toml", "-o", "out.json").returncode == 0
    script = """if True:
        import concurrent.futures, multiprocessing, chanfw as cf
        saved = cf.Results.load("out.json")
        context = multiprocessing.get_context("spawn")
        with concurrent.futures.ProcessPoolExecutor(1, context) as pool:
            again = saved.scenario.run(executor=pool)
        print(all(abs(a["value"] - b["value"]) < 1e-9 for a, b in zip(again.rows, saved.rows)))"""
    assert env.run("python", "-c", script).stdout == "True\n"
    results = cf.Results.load(env.folder / "out.json")  # this environment lacks chanfw-mine
    assert len(results.rows) == 4 and results.versions["chanfw-mine"] == "0.1.0"
    with pytest.raises(cf.ChanfwError, match="Unknown type 'mine-cardioid'"):
        results.scenario.run()


def test_all_plugins_conform_from_their_wheels(env):
    done = env.run("chanfw", "check", *SCAFFOLDS, "coprime", "chanfw-standards", "chanfw-antennas")
    assert done.returncode == 0 and " 0 failed" in done.stdout and "dipole-array" in done.stdout
