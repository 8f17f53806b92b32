"""Run a Python script inside the QGIS desktop, on a virtual screen and in a clean profile.

    python tools/desktop.py PLAN.json OUTPUT_FOLDER

runs the steps of a plan through the real dialogs and saves screenshots; `desktop_steps.py`
describes plans.
"""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SETTINGS = """
[PythonPlugins]
geoinv=true
processing=true
[qgis]
checkVersion=false
showTips=false
[core]
NewsFeed\\httpsfeedqgisorg\\disabled=true
NewsFeed\\httpfeedqgisorg\\disabled=true
[app]
news-feed\\items\\httpsfeedqgisorg\\disabled=true
plugin_installer\\checkOnStart=false
[plugin-manager]
automatically-check-for-updates=false
"""


def make_profile(home: Path, archive: Path | None = None) -> Path:
    """A new profile with only GeoInv in it, from a ZIP or else linked to this tree."""
    profile = home / "profiles" / "default"
    plugins = profile / "python" / "plugins"
    plugins.mkdir(parents=True)
    (profile / "QGIS").mkdir()
    (profile / "QGIS" / "QGIS3.ini").write_text(SETTINGS)
    if archive:
        zipfile.ZipFile(archive).extractall(plugins)
    else:
        (plugins / "geoinv").symlink_to(ROOT)
    return profile


def program(name: str) -> str:
    """Debian's wrappers pass options that its older binaries refuse."""
    return shutil.which(f"{name}.bin") or name


def clean_environment(**settings: object) -> dict[str, str]:
    dropped = ("PYTHONPATH", "QGIS_CUSTOM_CONFIG_PATH", "VIRTUAL_ENV")
    kept = {key: value for key, value in os.environ.items() if key not in dropped}
    # QGIS takes its Python's home from the first python3 on the path.
    return {**kept, "PATH": "/usr/bin:/bin", **{key: str(v) for key, v in settings.items()}}


def qgis_process(home: Path, *arguments: object) -> subprocess.CompletedProcess:
    """Call `qgis_process` with the profile that `make_profile` made in `home`."""
    environment = clean_environment(QT_QPA_PLATFORM="offscreen", QGIS_CUSTOM_CONFIG_PATH=home)
    command = [program("qgis_process"), *map(str, arguments)]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=900)


def run_algorithm(home: Path, name: str, parameters: dict) -> dict:
    """The results of `qgis_process run`."""
    pairs = [f"{key}={value}" for key, value in parameters.items()]
    done = qgis_process(home, "run", name, "--json", "--", *pairs)
    if done.returncode:
        raise RuntimeError(f"qgis_process ended with {done.returncode}:\n{done.stderr[-3000:]}")
    return json.loads(done.stdout)["results"]


def run_plan(steps: list | dict, folder: Path, archive: Path | None = None) -> dict[str, dict]:
    """Carry out `steps` in the desktop. Returns a record of each, by its name or number."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "plan.json").write_text(json.dumps(steps, default=str))
    record = folder / "record.json"
    record.unlink(missing_ok=True)
    with tempfile.TemporaryDirectory() as home:
        make_profile(Path(home), archive)
        screen = ["xvfb-run", "-a", "-s", "-screen 0 1600x1000x24"]
        options = ["--nologo", "--noversioncheck", "--profiles-path", home]
        done = subprocess.run(
            [*screen, program("qgis"), *options, "--code", ROOT / "tools" / "desktop_steps.py"],
            env=clean_environment(QT_QPA_PLATFORM="xcb", HOME=folder.resolve()),
            capture_output=True,
            text=True,
            timeout=1200,
        )
    if not record.exists():
        raise RuntimeError(f"QGIS ended with {done.returncode}:\n{done.stderr[-3000:]}")
    return json.loads(record.read_text())


if __name__ == "__main__":
    plan = json.loads(Path(sys.argv[1]).read_text())
    print(json.dumps(run_plan(plan, Path(sys.argv[2])), indent=1, ensure_ascii=False))
