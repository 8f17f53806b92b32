import json
import subprocess
import sys

import desktop
import pytest

SCRIPT = """
import json, os, sys
sys.modules[sys.argv[1]] = None
import headless
provider = headless.start()[1]
import processing
from geoinv import classFactory
classFactory(None)
try:
    processing.run("geoinv:basementbott", json.loads(sys.argv[2]), feedback=None)
    message = ""
except Exception as error:
    message = str(error)
print(json.dumps({"names": [each.name() for each in provider.algorithms()], "message": message}))
sys.stdout.flush()
os._exit(0)
"""


def without(package, **parameters):
    command = [sys.executable, "-c", SCRIPT, package, json.dumps(parameters, default=str)]
    environment = desktop.clean_environment(PYTHONPATH=desktop.ROOT / "tools")
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.parametrize("package", ["scipy", "shapely", "matplotlib"])
def test_the_provider_loads_and_says_what_to_install(provider, example, tmp_path, package):
    outputs = {"OUTPUT": tmp_path / "depth.tif", "REPORT": tmp_path / "report.html"}
    found = without(package, GRID=example / "residual_gravity.tif", CONTRAST=-400, **outputs)
    assert sorted(found["names"]) == sorted(each.name() for each in provider.algorithms())
    assert f"pip install {package}" in found["message"]
    assert not list(tmp_path.iterdir())
