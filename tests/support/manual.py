"""Running a page's examples: the blocks whose fence reads `sh run` or `python run`."""

import os
import re
import shutil
import subprocess
import sys
from itertools import groupby
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]

_INTERPRETERS = {
    "sh run": ("bash", "-euo", "pipefail", "-c"),
    "python run": (sys.executable, "-W", "error", "-c"),
}
_USUAL_ADDRESS = re.compile(r"(localhost|127\.0\.0\.1):8000")


def scripts_of(page):
    """(interpreter, code) pairs. Consecutive blocks in one language run as one script."""
    tokens = MarkdownIt().parse((ROOT / page).read_text())
    blocks = [token for token in tokens if token.type == "fence" and token.info.endswith(" run")]
    return [
        (_INTERPRETERS[fence], "".join(block.content for block in consecutive))
        for fence, consecutive in groupby(blocks, lambda block: block.info)
    ]


def run_page(page, stack, folder):
    """Run its examples against `stack`, beside a copy of examples/, and return what they print."""
    scripts = scripts_of(page)
    assert scripts, f"{page} marks no block to be run"
    for tool in ("curl", "jq"):
        if any(f"{tool} " in code for _, code in scripts) and not shutil.which(tool):
            pytest.skip(f"{page} needs {tool}")
    shutil.copytree(ROOT / "examples", folder / "examples")
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "CELLCACHE_URL": stack.url,
        "KEY": "",
        "no_proxy": "*",
    }
    printed = ""
    for interpreter, code in scripts:
        command = [*interpreter, _USUAL_ADDRESS.sub(f"127.0.0.1:{stack.port}", code)]
        ran = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        printed += ran.stdout
        assert ran.returncode == 0, f"{printed}\n{ran.stderr}"
    return printed
