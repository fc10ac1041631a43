"""The child of a fork goes on by itself. Each test is a program in `programs/forks.py`."""

import json
from pathlib import Path

import pytest
from support import run_program
from vendor import VENDORS, Vendor


def test_500_forks_of_a_busy_parent_all_recover(vendor: Vendor, tmp_path: Path) -> None:
    vendor.change(is_busy=True)
    result = run_program("forks.busy_parent", vendor.url, tmp_path)
    assert result.stdout == "500\n", result.stderr


@pytest.mark.parametrize("name", VENDORS)
def test_a_child_keeps_the_parents_flags_while_the_source_lags_or_is_down(
    name: str, vendor: Vendor
) -> None:
    run_program("forks.with_a_failing_source", vendor.url, name)


@pytest.mark.parametrize("how", ["python", "c"])
def test_a_child_opens_its_own_stream_and_leaves_the_parents_alone(
    how: str, vendor: Vendor
) -> None:
    run_program("forks.beside_a_stream", vendor.url, how)
    assert vendor.streams <= 2


def test_each_record_is_sent_once_by_the_process_that_made_it(vendor: Vendor) -> None:
    result = run_program("forks.with_queued_records", vendor.url)
    assert vendor.event_names() == [*["Experiment Viewed"] * 2, "in the child", "in the parent"]
    assert result.stderr.count("a user from before a fork") == 1


@pytest.mark.parametrize("method", ["fork", "forkserver", "spawn"])
def test_a_child_of_multiprocessing_delivers_when_it_ends(method: str, vendor: Vendor) -> None:
    run_program("forks.with_multiprocessing", vendor.url, method)
    assert vendor.event_names() == ["in the child", "in the parent"]


def test_parent_and_child_both_go_on_with_redis(vendor: Vendor, redis_url: str) -> None:
    run_program("forks.with_redis", vendor.url, redis_url)


def test_a_child_has_the_same_file_and_device_and_a_closed_client_stays_closed(
    vendor: Vendor, tmp_path: Path
) -> None:
    half = {"kind": "bool", "evaluation": [{"type": "rollout", "percentage": 0.5, "result": True}]}
    flags = {f"flag-{number}": half for number in range(64)}
    (tmp_path / "flags.json").write_text(json.dumps({"feature_flags": flags}))
    run_program("forks.after_close_and_chdir", vendor.url, tmp_path)


def test_a_child_that_cannot_start_serves_the_parents_flags_and_tries_again(vendor: Vendor) -> None:
    result = run_program("forks.with_no_descriptors_left", vendor.url)
    assert result.stdout == "not running\n"
    assert "cannot go on after the fork" in result.stderr


@pytest.mark.parametrize("holder", ["log", "listener"])
def test_a_fork_waits_for_the_code_that_our_threads_run(holder: str, vendor: Vendor) -> None:
    run_program("forks.while_our_threads_hold_a_lock", vendor.url, holder)


def test_a_listener_that_was_behind_catches_up_in_the_child() -> None:
    run_program("forks.with_a_listener_that_is_behind")


def test_a_child_can_close_every_descriptor(vendor: Vendor) -> None:
    assert run_program("forks.that_closes_every_descriptor", vendor.url).stderr == ""


def test_a_child_of_multiprocessing_keeps_its_client_until_its_threads_end(vendor: Vendor) -> None:
    run_program("forks.with_a_thread_in_multiprocessing", vendor.url)
    assert vendor.event_names() == ["ready"]


def test_a_subprocess_under_gevent_runs_no_other_greenlet(vendor: Vendor) -> None:
    assert run_program("greenlets.with_a_subprocess", vendor.url).stdout == "a job\n" * 10


def test_a_childs_listeners_hear_of_what_it_loads_at_its_start(tmp_path: Path) -> None:
    run_program("forks.with_a_file_that_changes_meanwhile", tmp_path)


def test_a_fork_pauses_a_listener_between_two_calls() -> None:
    run_program("forks.beside_a_listener_with_a_backlog")


def test_a_listener_that_forks_is_not_called_in_that_child() -> None:
    run_program("forks.from_a_listener")


def test_the_provider_tells_a_childs_openfeature_of_its_state() -> None:
    run_program("forks.just_after_setting_a_provider")


def test_a_listener_that_has_not_forked_lives_on_in_a_grandchild() -> None:
    run_program("forks.twice_beside_a_busy_listener")


def test_openfeatures_handlers_hear_of_a_childs_first_change() -> None:
    run_program("forks.after_a_handler_of_openfeatures_has_run")


@pytest.mark.parametrize("imported_in", ["parent", "child"])
def test_openfeatures_handlers_hear_of_a_provider_that_a_child_sets(imported_in: str) -> None:
    run_program("late_provider.set_in_the_child", imported_in)


def test_a_child_under_gevent_gets_its_new_pool_quietly() -> None:
    """It covers the child's start. At a usual exit, the inherited greenlet prints a traceback."""
    assert run_program("greenlets.with_a_provider_and_a_fork").stderr == ""


def test_a_child_of_multiprocessing_closes_a_client_from_after_its_target(vendor: Vendor) -> None:
    run_program("forks.with_a_client_that_a_late_thread_builds", vendor.url)
    assert vendor.event_names() == ["in the child"]


def test_a_child_of_multiprocessing_prints_its_traceback_before_its_threads_end() -> None:
    run_program("forks.that_crashes_beside_a_thread")


def test_a_child_takes_no_lock_of_celerys() -> None:
    run_program("forks.while_celerys_signal_is_locked")
