"""`solve`, `evaluate` and `replay`."""

import json
import shutil

import pytest

from cellcache_cli.output import write_json
from tests.support.data import CASES
from tests.support.documents import table, two_sites
from tests.support.logs import LogRecipe, inline, isolated_cells, synthetic_log
from tests.support.manual import ROOT
from tests.support.workloads import workload


@pytest.fixture
def run(tmp_path, monkeypatch, run_main):
    """Runs a command in a folder that holds `problem` as p.json. Returns its status and output."""
    monkeypatch.chdir(tmp_path)

    def command(line, problem=None):
        (tmp_path / "p.json").write_text(json.dumps(problem or two_sites()))
        ended = run_main(*line.split())
        return ended.returncode, ended.stdout + ended.stderr

    return command


def test_solve_writes_the_policy_and_shows_it_beside_the_baselines(run, tmp_path):
    (tmp_path / "at.csv").write_text("userID,cell,count\nann,a,1\nbob,b,1\nidle,b,1\n")
    status, output = run("solve p.json --out policy.json", two_sites({"locations": "at.csv"}))
    policy = json.loads((tmp_path / "policy.json").read_text())
    assert (status, policy["placement"]) == (0, table("site file", "ax", "bz"))
    assert 'user = "userID", site = "cell"' in output
    assert output.count("Warning: Left out 1 user with no preferences.") == 1
    assert "+42.9% on global popularity" in output
    assert "\x1b" not in output
    assert "0.5000" in run("evaluate p.json policy.json")[1]


def test_solve_writes_both_tiers_and_says_which_the_baselines_cover(run, tmp_path):
    log = inline(workload("steady", requests=3_000, sites=2, days=8))
    problem = {"demand": {"log": log}, "cache_size": 100, "reactive": {"pinned_share": 0.1}}
    status, output = run("solve p.json --out policy.json", problem)
    policy = json.loads((tmp_path / "policy.json").read_text())
    pinned, prefill = (len(policy[key]["file"]) for key in ("placement", "prefill"))
    assert (status, pinned > 0, prefill > 0) == (0, True, True)
    assert f"Pinned: {pinned}. Prefill: {prefill}. To fetch tonight: {pinned + prefill} f" in output
    assert output.index("LRU alone") < output.index("pinned tier alone") < output.index("No cache")


def test_a_terminal_gets_a_progress_bar(run, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    status, output = run("solve p.json")
    assert status == 0
    assert "placing" in output


@pytest.mark.parametrize(
    ("out", "message"),
    [("absent/x.json", "there is no folder"), (".", "is a folder"), ("p.json", "is an input")],
)
def test_a_bad_out_is_found_before_the_problem_is_read(run, out, message):
    status, output = run(f"solve p.json --out {out}", {"not": "a problem"})
    assert status == 2
    assert message in output


def test_bad_input_ends_with_one_message(run):
    assert run("solve p.json", two_sites(cache_size=-1)) == (
        2,
        "Error: cache_size: should be greater than or equal to 0, not -1\n",
    )
    assert run("solve absent.json")[0] == 2


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "policy.json").write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        write_json(tmp_path / "policy.json", {})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_evaluate_matches_the_separate_implementation(run, tmp_path):
    (tmp_path / "c.csv").write_bytes((CASES / "irregular-policy.csv").read_bytes())
    run("evaluate p.json c.csv --out r.json", json.loads((CASES / "irregular.json").read_text()))
    report = json.loads((tmp_path / "r.json").read_text())
    assert report["network_utility"] == pytest.approx(9.71166, rel=0.002)
    assert report["min_user_utility"] == pytest.approx(4.31010, rel=0.002)


@pytest.mark.parametrize(
    ("rows", "status", "message"),
    [
        ("a,x,0.5 b,x,1.5", 2, "c.csv, row 3"),
        ("a,x,-0.1", 2, "c.csv, row 2"),
        ("a,x,1 b,x,0.6 b,y,0.6", 2, 'site "b" take 1.2 on average, but its cache holds 1'),
        ("a,x,1 a,other,1", 2, 'site "a" take 2'),
        ("a,x,0.2 a,x,0.3", 2, "second, different probability"),
        ("q,x,1", 2, 'no site "q"'),
        ("a,x,0.6667 a,y,0.3334", 0, "0.2167"),
        ("a,[b]\x1b,1", 0, 'earn nothing: "[b]\\x1b"'),
        ("b,y,1", 0, 'breaks constraints.banned at 1 site: "b"'),
        ("", 0, "0.0000"),
    ],
)
def test_evaluate_names_what_is_wrong_with_a_policy(run, tmp_path, rows, status, message):
    (tmp_path / "c.csv").write_text("\n".join(["site,file,probability", *rows.split(), ""]))
    problem = two_sites(constraints={"banned": table("site file", "by")})
    ended, output = run("evaluate p.json c.csv", problem)
    assert message in output
    assert ended == status


def test_replay_writes_its_report_and_shows_every_strategy(run, tmp_path):
    log = inline(synthetic_log(LogRecipe(requests=500, sites=2, files=50)))
    problem = {"network": isolated_cells(["s0", "s1"]), "demand": {"log": log}, "cache_size": 5}
    status, output = run("replay p.json --split 2026-03-22 --refresh-days 10 --out r.json", problem)
    report = json.loads((tmp_path / "r.json").read_text())
    assert (status, report["split"], len(report["periods"])) == (0, "2026-03-22T00:00:00Z", 2)
    assert f"LRU                 {report['outcomes']['lru']['hit_ratio']:.3f}" in output
    assert "half_life_days" in output


def write_access_logs(folder):
    """Each site mostly asks for a file of its own, within a few seconds."""
    for site, size in (("north", 600), ("south", 700)):
        (folder / site).mkdir()
        requests = [(site, size), (site, size), ("shared", 900)] * 10
        (folder / site / "access.log").write_text(
            "".join(
                f"192.0.2.{number} - - [09/Mar/2026:10:00:{number // 3:02} +0000] "
                f'"GET /{name}.mp4 HTTP/1.1" 200 {sent} "-" "Player"\n'
                for number, (name, sent) in enumerate(requests)
            )
        )


def test_logs_and_a_cache_size_need_no_document(run, tmp_path):
    write_access_logs(tmp_path)
    status, output = run("solve --log {site}/access.log* --cache-size 1kB --out policy.json")
    assert status == 0, output
    placement = json.loads((tmp_path / "policy.json").read_text())["placement"]
    assert placement == table("site file", ("north", "/north.mp4"), ("south", "/south.mp4"))
    status, output = run("replay --log {site}/access.log --cache-size 1kB --out report.json")
    report = json.loads((tmp_path / "report.json").read_text())
    assert (report["requests"], report["traffic"], report["size_unit"]) == (12, 8_800, "bytes")
    assert (report["has_reactive_tier"], report["eviction"], report["fill_price"]) == (
        True,
        "lru",
        0.1,
    )
    assert "of 8.8 kB" in output
    assert " ".join(output.split()).count(report["verdict"]["text"]) == 1


def test_a_documents_caches_stay_frozen_unless_an_option_makes_them_reactive(run, tmp_path):
    write_access_logs(tmp_path)
    document = {"demand": {"log": "{site}/access.log"}, "cache_size": "1 kB"}
    keys = ("has_reactive_tier", "eviction", "metric", "fill_price")
    for options, expected in (
        ("", [False, "lru", "hit", 0]),
        ("--eviction gdsf --metric bytes --fill-price 0.3", [True, "gdsf", "bytes", 0.3]),
    ):
        assert run(f"replay p.json --out report.json {options}", document)[0] == 0
        report = json.loads((tmp_path / "report.json").read_text())
        assert [report[key] for key in keys] == expected


def test_an_option_makes_solve_plan_beside_a_reactive_cache(run, tmp_path):
    write_access_logs(tmp_path)
    line = "solve --log {site}/access.log --cache-size 1kB --out o.json"
    assert "add --eviction lru" in run(line)[1]
    assert "add --eviction lru" not in run(f"{line} --eviction gdsf --metric bytes")[1]
    policy = json.loads((tmp_path / "o.json").read_text())
    assert (policy["reactive"]["eviction"], policy["metric"]) == ("gdsf", "bytes")


def test_the_options_replace_a_documents_log_and_cache_size(run, tmp_path):
    write_access_logs(tmp_path)
    document = {"demand": {"log": "absent.csv", "until": "2026-03-09T10:00:05Z"}, "cache_size": 9}
    line = "solve p.json --log north/access.log --log south/access.log --cache-size 1 --out o.json"
    assert run(line, document)[0] == 0
    policy = json.loads((tmp_path / "o.json").read_text())
    assert (policy["learning"]["requests"], len(policy["placement"]["file"])) == (30, 1)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve", "Name a problem document"),
        ("replay --log x", "--cache-size: is missing"),
        ("solve --log x --cache-size 50G", "--cache-size: should be a number, or a size"),
        ("solve --log p.json --cache-size 1 --out p.json", "is an input"),
    ],
)
def test_unusable_options_are_refused(run, line, message):
    status, output = run(line)
    assert (status, message in output) == (2, True)


def test_only_a_network_that_leaves_its_model_open_is_also_shown_on_one_carrier(run_main, tmp_path):
    folder = shutil.copytree(ROOT / "examples/lte-town", tmp_path / "town")
    stated = run_main("solve", folder / "problem.json")
    assert ("one carrier" in stated.stdout, stated.stderr) == (False, "")
    problem = json.loads((folder / "problem.json").read_text())
    problem["network"] |= dict.fromkeys(("cooperation", "links", "channel_plan"))
    (folder / "problem.json").write_text(json.dumps(problem))
    unstated = run_main("solve", folder / "problem.json")
    assert "With every site alone on one carrier:" in unstated.stdout
    assert "worse than local popularity" in unstated.stderr
