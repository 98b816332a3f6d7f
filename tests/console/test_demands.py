"""Adding logs, undoing that, and reviewing a result that a guard held back."""

from pathlib import Path

from playwright.sync_api import expect

from tests.support.browser import MARKUP
from tests.support.nights import Operator, log_of, ok


def requests_in(operator):
    return ok(operator.client.get(operator.demand))["learning"]["requests"]


def fill_in_a_log(visitor, operator, lines):
    visitor.open(operator.stack, f"#/new?network={operator.name}")
    visitor.field("Demand to use").select_option("")
    visitor.field("Name of the demand").fill(operator.name)
    visitor.field("Given as").select_option("log")
    visitor.upload("Request log", f"{MARKUP}.csv", "\n".join(lines))
    visitor.field("Cache size").fill("1")


def test_a_log_is_added_by_default_and_a_replacement_must_be_confirmed(stack, visitor):
    operator = Operator(stack)
    daily = operator.put_log(log_of(3, ["f1"]))["learning"]["requests"]
    fill_in_a_log(visitor, operator, log_of(2, ["f2"]))
    visitor.press("Start the job")
    visitor.shown_id("jobs")
    assert requests_in(operator) == 2 * daily

    fill_in_a_log(visitor, operator, log_of(1, ["f3"]))
    visitor.field("This demand has a history").select_option("replace")
    visitor.press("Start the job")
    assert f"without the {2 * daily} requests" in visitor.confirm("Cancel")
    expect(visitor.page.get_by_role("alert")).to_contain_text("left as it is")
    assert requests_in(operator) == 2 * daily
    visitor.press("Start the job")
    visitor.confirm("Replace")
    visitor.shown_id("jobs")
    assert requests_in(operator) == daily


def test_a_log_is_removed_and_a_version_restored(stack, visitor):
    operator = Operator(stack)
    daily = operator.put_log(log_of(3, ["f1"]))["learning"]["requests"]
    operator.add_log(log_of(2, ["f2", "f3"]), MARKUP)
    both, page = requests_in(operator), visitor.open(stack, "#/demands")
    visitor.press(operator.name)
    visitor.press("Remove…", page.get_by_role("row", name=MARKUP))
    assert MARKUP in visitor.confirm("Remove")
    expect(page.get_by_text("Version 4:")).to_be_visible()
    assert requests_in(operator) == daily

    visitor.press("Restore…", page.get_by_role("row", name=f"3 {both} "))
    visitor.confirm("Restore")
    expect(page.get_by_text("Version 5:")).to_be_visible()
    assert requests_in(operator) == both


def test_a_guard_is_set_in_the_form_and_its_result_activated_by_hand(stack, visitor):
    operator = Operator(stack)
    operator.put_log(log_of(9, ["f1"]))
    ok(operator.put_schedule(cache_size=1))
    operator.run()
    page = visitor.open(stack, f"#/schedule-form/{operator.name}")
    visitor.field("Most that a run may move").fill("0.25")
    visitor.press("Save the schedule")
    expect(page.get_by_text("25.0% of the caches' contents")).to_be_visible()

    operator.put_log(log_of(8, ["f2"]))
    policy_id = operator.run()["policy_id"]
    page.reload()
    expect(page.get_by_text("8.0 days old")).to_be_visible()
    visitor.press(policy_id[:8], page.locator(".notice", has_text="held back"))
    visitor.press("Activate…")
    visitor.confirm("Activate")
    assert operator.active_id() == policy_id


def test_a_folder_of_access_logs_is_solved_without_a_network(stack, visitor):
    operator, logs = Operator(stack), Path(__file__).parents[1] / "data/access-logs/nginx-combined"
    fill_in_a_log(visitor, operator, [])
    visitor.page.locator("input[webkitdirectory]").set_input_files(logs)
    expect(visitor.page.get_by_text("3 files, ")).to_be_visible()
    visitor.field("Sites from the files' paths (optional)").fill("nginx-combined/{site}/*")
    visitor.field("Cache size").fill("5 MB")
    visitor.field("Use the log's sites").check()
    visitor.press("Start the job")
    job = stack.wait_for_job(visitor.shown_id("jobs"), "succeeded")
    assert job["settings"]["cache_size"] == "5 MB"
    demand = ok(stack.client.get(operator.demand))
    assert (demand["sites"], demand["size_unit"]) == (2, "bytes")
    visitor.press("Open the policy")
    expect(visitor.page.locator(".lead")).to_contain_text("%")


def test_editing_a_schedule_does_not_accept_a_new_unit_unless_its_cache_size_changes(
    stack, visitor
):
    operator = Operator(stack)
    ok(operator.put_schedule())
    operator.put_log(log_of(0, ["f1"]))
    for label, value, unit in (
        ("Time zone", "Asia/Tokyo", "catalog"),
        ("Cache size", "2", "files"),
    ):
        visitor.open(stack, f"#/schedule-form/{operator.name}")
        visitor.field(label).fill(value)
        visitor.press("Save the schedule")
        visitor.shown_id("schedules")
        assert ok(stack.client.get(operator.schedule))["size_unit"] == unit


def test_a_sweep_takes_cache_sizes_with_units(stack, visitor):
    operator = Operator(stack)
    visitor.open(stack, f"#/new/sweep?network={operator.name}")
    visitor.field("Fairness weights").fill("0")
    visitor.field("Cache sizes (optional)").fill("4 B, 6B 8 B")
    visitor.press("Start the sweep")
    job = stack.wait_for_job(visitor.shown_id("studies"), "succeeded")
    assert job["settings"]["cache_sizes"] == ["4 B", "6B", "8 B"]
    expect(visitor.page.get_by_role("cell", name="6 B", exact=True)).to_be_visible()
