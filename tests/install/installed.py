"""What an installation outside the checkout must be able to do."""

import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import urljoin

from tests.support.serving import Serve

ROOT = Path(__file__).parents[2]


def run(*command, **options):
    ended = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended.stdout.strip()


def build_wheel_from_sdist(folder, *options):
    run(sys.executable, "-m", "build", "--outdir", folder, *options, ROOT)
    (wheel,) = folder.glob("*.whl")
    return wheel


def new_environment(folder):
    """Create a virtual environment, and return its Python. `pip_install` uses this one's pip."""
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    return folder / "bin" / "python"


def pip_install(python, *arguments):
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-compile", *arguments)


def check_serves_the_example_and_the_console(python, folder):
    found = run(python, "-c", "import cellcache; print(cellcache.__file__)", cwd=folder)
    assert Path(found).is_relative_to(python.parents[1])
    options = {"command": [python.with_name("cellcache")], "cwd": folder}
    with Serve(folder / "log", "--data-dir", "data", "--example", **options) as serve:
        serve.wait_for_output("Ctrl-C")
        assert [job["status"] for job in serve.client.get("/v1/jobs").json()["items"]] == [
            "succeeded"
        ]
        for page in ("/", "/docs"):
            html = serve.client.get(page).raise_for_status().text
            assets = re.findall(r'<(?:script|link)\b[^>]*(?:src|href)="(?!data:)([^"]+)"', html)
            assert assets
            for asset in assets:
                assert serve.client.get(urljoin(page, asset)).is_success, asset
