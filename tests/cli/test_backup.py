import stat

import pytest

from cellcache.errors import CellcacheError
from cellcache.settings import Settings
from cellcache_cli.supervisor.backups import restore_backup, write_backup
from tests.faults.rig import small_problem
from tests.support.serving import Serve, run_command

ROUTES = ("", "/probabilities", "/placement")


def test_a_backup_of_a_running_service_restores_into_a_new_folder(tmp_path, stack):
    policy = f"/v1/policies/{stack.solve(small_problem())['policy_id']}"
    backup, data_dir = tmp_path / "night one.dump", tmp_path / "data"
    assert run_command("backup", backup, **stack.variables).returncode == 0
    assert stat.S_IMODE(backup.stat().st_mode) == 0o600
    assert run_command("restore", backup, "--data-dir", data_dir).returncode == 0

    with Serve(tmp_path / "log", "--data-dir", data_dir) as serve:
        for route in ROUTES:
            restored = serve.client.get(policy + route).raise_for_status()
            assert restored.json() == stack.client.get(policy + route).json()
        assert serve.client.post("/v1/jobs", json=small_problem()).status_code == 202

        # The embedded database, found through its folder while `serve` holds that.
        assert run_command("backup", backup, "--data-dir", data_dir).returncode == 0
        refused = run_command("restore", backup, "--data-dir", data_dir)
        assert refused.returncode == 2
        assert "already has tables" in refused.stderr


def test_a_backup_that_was_cut_short_restores_nothing(tmp_path, settings, blank_database_url):
    backup, blank = tmp_path / "backup", Settings(database_url=blank_database_url)
    write_backup(settings, backup)
    whole = backup.read_bytes()
    backup.write_bytes(whole[:-40])
    with pytest.raises(CellcacheError, match="pg_restore"):
        restore_backup(blank, backup)
    backup.write_bytes(whole)
    restore_backup(blank, backup)


def test_a_good_backup_is_not_replaced_by_one_of_an_empty_database(tmp_path, blank_database_url):
    backup = tmp_path / "backup"
    backup.write_text("yesterday's")
    with pytest.raises(CellcacheError, match="nothing to back up"):
        write_backup(Settings(database_url=blank_database_url), backup)
    assert backup.read_text() == "yesterday's"
