"""`make test-install`: both ways to install, with every library fetched and every kernel built."""

import pytest

from tests.install import installed

pytestmark = [pytest.mark.server, pytest.mark.timeout(1800)]


def test_a_wheel_built_from_the_sdist(tmp_path):
    python = installed.new_environment(tmp_path / "environment")
    installed.pip_install(python, installed.build_wheel_from_sdist(tmp_path / "dist"))
    installed.check_serves_the_example_and_the_console(python, tmp_path)


def test_a_git_url(tmp_path):
    python = installed.new_environment(tmp_path / "environment")
    installed.pip_install(python, f"git+{installed.ROOT.as_uri()}")
    installed.check_serves_the_example_and_the_console(python, tmp_path)
