import csv
import hashlib
import io
import json

import pytest
from typer.testing import CliRunner

from cellcache.errors import CellcacheError
from cellcache.service.db.migrate import migrate
from cellcache.settings import Settings
from cellcache_api.access.authentication import check_address
from cellcache_cli.commands.maintenance import keys as app
from cellcache_cli.supervisor.servers import running_servers
from tests.support.access import bearer
from tests.support.nights import SITE_IDS, Operator
from tests.support.service import problem_in
from tests.support.serving import run_command


def keys_command(settings, *arguments):
    variables = {"CELLCACHE_DATABASE_URL": settings.database_url} if settings else {}
    return CliRunner().invoke(app, arguments, env=variables, catch_exceptions=False).stdout


@pytest.fixture
def no_waiting(monkeypatch):
    """Skips the wait for the API's key cache, in tests where no API uses the new key."""
    monkeypatch.setattr("cellcache.service.access.keys.TRUSTED_FOR_S", 0)


def test_the_first_key_closes_the_service_and_revoking_the_last_does_not_open_it(make_stack):
    stack = make_stack(("api",))
    client, elsewhere = stack.client, {"Host": "cache.example", "Origin": "https://noc.example"}
    assert client.get("/v1/me").json() == {"actor": "anonymous", "scope": "full"}
    problem_in(client.get("/v1/me", headers=elsewhere), 403)

    key = keys_command(stack.settings, "create", "deploy").strip()
    problem_in(client.get("/v1/me"), 401)
    assert "key deploy" in client.get("/v1/me", headers=bearer(key) | elsewhere).json()["actor"]
    assert client.get("/healthz", headers=elsewhere).is_success
    (digest, row), *_ = stack.query("SELECT digest, api_keys::text FROM api_keys")
    assert digest == hashlib.sha256(key.encode()).digest()
    assert key[-32:] not in row + keys_command(stack.settings, "list", "--json")

    assert "Revoked" in keys_command(stack.settings, "revoke", "deploy")
    problem_in(client.get("/v1/me", headers=bearer(key)), 401)
    problem_in(client.get("/v1/me"), 401)
    actions = stack.query(
        "SELECT action FROM audit_records WHERE actor LIKE 'user %' ORDER BY serial"
    )
    assert actions == [("key.create",), ("key.revoke",)]


@pytest.mark.usefixtures("no_waiting")
def test_each_site_gets_a_key_and_several_are_revoked_only_on_purpose(keyed):
    name = Operator(keyed).name
    made = keys_command(keyed.settings, "create", name, "--network", name, "--every-site")
    rows = list(csv.DictReader(io.StringIO(made)))
    assert [row["site"] for row in rows] == SITE_IDS

    def left(*options):
        listed = json.loads(keys_command(keyed.settings, "list", "--json", *options))
        return [key["site"] for key in listed if key["name"] == name]

    with pytest.raises(CellcacheError, match="3 keys have that name"):
        keys_command(keyed.settings, "revoke", name)
    assert left() == SITE_IDS
    keys_command(keyed.settings, "revoke", rows[0]["key"])
    keys_command(keyed.settings, "revoke", rows[1]["id"])
    assert left() == SITE_IDS[2:]
    assert left("--all") == SITE_IDS


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a", "--scope", "site"], "needs --network"),
        (["a", "--site", "s"], "needs --network"),
        (["a", "--network", "n"], "either --site or --every-site"),
        (["a", "--scope", "read-only", "--network", "n"], "not tied to a network"),
        (["line\nbreak"], "printable"),
    ],
)
def test_options_that_make_no_key_are_refused(arguments, message):
    with pytest.raises(CellcacheError, match=message):
        keys_command(None, "create", *arguments)


@pytest.mark.server
@pytest.mark.usefixtures("no_waiting")
def test_keys_reach_an_embedded_database_that_is_being_served(tmp_path):
    with running_servers(tmp_path) as servers:
        migrate(servers.settings)
        keys_command(None, "create", "[bold]ops", "--data-dir", str(tmp_path))
        assert "[bold]ops" in keys_command(servers.settings, "list")


@pytest.mark.usefixtures("no_waiting")
def test_only_a_live_key_allows_an_address_beyond_loopback(settings):
    for address in ("127.0.0.1", "127.0.0.2", "::1", "::ffff:127.0.0.1"):
        check_address(settings, address)
    check_address(Settings(api_keys=("given",)), "0.0.0.0")
    keys_command(settings, "create", "only")
    check_address(settings, "0.0.0.0")
    keys_command(settings, "revoke", "only")
    for address in ("0.0.0.0", "::", "192.0.2.7"):
        with pytest.raises(CellcacheError, match="needs an API key"):
            check_address(settings, address)


@pytest.mark.parametrize("command", ["api", "serve"])
def test_without_keys_the_service_does_not_start_beyond_loopback(settings, command):
    servers = {"DATABASE_URL": settings.database_url, "REDIS_URL": settings.redis_url}
    variables = {f"CELLCACHE_{name}": url for name, url in servers.items()}
    result = run_command(command, "--host", "0.0.0.0", "--port", "0", **variables)
    assert result.returncode == 2
    assert "cellcache keys create" in result.stderr
