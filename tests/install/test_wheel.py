"""The quick form of `from_scratch.py`: it borrows this environment's libraries and kernels."""

import shutil
import sysconfig
import zipfile
from pathlib import Path

import pytest

from tests.install import installed


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return installed.build_wheel_from_sdist(tmp_path_factory.mktemp("dist"), "--no-isolation")


def test_the_wheel_holds_every_file_of_the_packages_and_their_data(wheel):
    homes = {"shared/": "", "services/api/": "", "services/cli/": "", "services/worker/": ""}
    homes |= {"migrations/": "cellcache/_migrations/", "examples/": "cellcache/_examples/"}
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    for source, target in homes.items():
        folder = installed.ROOT / source
        files = (path for path in folder.rglob("*") if path.is_file())
        wanted = {f"{target}{path.relative_to(folder)}" for path in files}
        assert {name for name in wanted - names if "__pycache__" not in name} == set()
    assert not [name for name in names if "__pycache__" in name]


def test_a_wheel_built_from_the_sdist_serves_the_example_and_the_console(wheel, tmp_path):
    python = installed.new_environment(tmp_path / "environment")
    installed.pip_install(python, "--no-deps", "--no-index", wheel)
    (packages,) = python.parents[1].glob("lib/*/site-packages")
    # A folder named here lends its libraries, but not its own .pth file with the checkout's paths.
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    _lend_kernels(installed.ROOT / "shared", packages)
    installed.check_serves_the_example_and_the_console(python, tmp_path)


def _lend_kernels(source: Path, target: Path):
    """numba takes compiled code as fresh if its source file has the same size and time."""
    for module in source.rglob("*.py"):
        shutil.copystat(module, target / module.relative_to(source))
    for compiled in source.rglob("*.nb[ic]"):
        copy = target / compiled.relative_to(source)
        copy.parent.mkdir(exist_ok=True)
        shutil.copy(compiled, copy)
