"""A program that ends without `close`. Each test is a program in `programs`."""

import sys

import pytest
from support import run_program
from vendor import Vendor


@pytest.mark.parametrize("ending", ["dropped", "exit"])
def test_what_waits_is_delivered(ending: str, vendor: Vendor) -> None:
    assert run_program("exits.with_records", vendor.url, ending).stderr == ""
    assert vendor.event_names() == ["Experiment Viewed", "Purchase"]


def test_each_clients_wait_has_its_own_bound_and_a_loss_is_said(vendor: Vendor) -> None:
    vendor.change(is_silent=True)
    assert "`exit_timeout` is 0.1" in run_program("exits.with_a_silent_ingestor", vendor.url).stderr


@pytest.mark.parametrize("exception", ["OSError", "SystemExit"])
def test_a_log_handler_that_raises_at_a_loss_does_not_break_the_exit(
    exception: str, vendor: Vendor
) -> None:
    vendor.change(is_silent=True)
    result = run_program("exits.with_a_loss_and_a_log_handler_that_raises", vendor.url, exception)
    assert "`exit_timeout` is 0.1" in result.stdout
    assert result.stderr == ""


def test_busy_threads_abort_nothing(vendor: Vendor) -> None:
    vendor.change(is_busy=True)
    for _ in range(30):
        log = run_program("exits.with_busy_threads", vendor.url).stderr
        assert "Traceback" not in log
        assert "panicked" not in log


def test_a_listener_that_hangs_does_not_keep_the_program(vendor: Vendor) -> None:
    vendor.change(is_busy=True)
    assert run_program("exits.with_a_listener_that_hangs", vendor.url).stderr == ""


@pytest.mark.parametrize("ending", ["dropped", "kept"])
def test_a_listener_with_a_backlog_finishes_its_call_and_makes_no_other(ending: str) -> None:
    assert run_program("exits.with_a_listener_that_prints", ending).stdout.endswith("done\n")


def test_a_slow_log_handler_does_not_keep_the_program_and_gets_the_last_records() -> None:
    log = run_program("exits.with_a_slow_log_handler").stderr
    assert "log records were still waiting" in log
    assert "a flag's key must be a str" in log


def test_a_loss_is_said_whatever_else_waits_in_the_log(vendor: Vendor) -> None:
    vendor.change(is_silent=True)
    log = run_program("exits.with_a_loss_behind_a_backlog", vendor.url).stderr
    assert "closed before all was saved and delivered" in log
    assert "log records came too fast" in log


def test_a_record_from_a_later_exit_handler_is_warned_of(vendor: Vendor) -> None:
    log = run_program("exits.with_a_record_after_the_close", vendor.url).stderr
    assert "dropping logged events" in log


def test_a_stuck_log_handler_does_not_keep_a_child_of_multiprocessing() -> None:
    assert run_program("exits.with_a_stuck_log_handler_in_multiprocessing").stderr == ""


def test_a_provider_is_quiet_once_openfeature_can_call_no_more_handlers() -> None:
    assert run_program("exits.with_a_handler_of_openfeatures").stderr == ""


@pytest.mark.parametrize("place", ["fork", "spawn", "forkserver", "pool", "grandchild"])
def test_a_child_that_leaves_threads_ends_and_delivers(place: str, vendor: Vendor) -> None:
    assert run_program("children.with_threads", vendor.url, place).stderr == ""
    assert vendor.event_names() == ["late"]


@pytest.mark.parametrize("start_method", ["fork", "spawn", "forkserver"])
def test_a_child_waits_once_however_many_exit_hooks_it_has(
    start_method: str, vendor: Vendor
) -> None:
    vendor.change(is_silent=True)
    log = run_program("children.with_a_silent_ingestor", vendor.url, start_method).stderr
    assert log.count("`exit_timeout` is 0.1") == 1


def test_ctrl_c_ends_a_childs_close_and_no_later_hook_waits_again(vendor: Vendor) -> None:
    vendor.change(is_silent=True)
    log = run_program("children.with_ctrl_c_during_the_close", vendor.url).stderr
    assert "KeyboardInterrupt" in log


@pytest.mark.skipif(sys.version_info >= (3, 13), reason="the main thread closes the clients")
def test_a_spawned_child_outlasts_a_close_on_another_thread_after_ctrl_c(vendor: Vendor) -> None:
    vendor.change(is_silent=True)
    log = run_program("children.with_ctrl_c_while_a_thread_closes", vendor.url).stderr
    assert log.count("`exit_timeout` is 1 seconds") == 1


def test_a_later_exit_handler_is_warned_of_after_ctrl_c_in_a_child(vendor: Vendor) -> None:
    assert "the client has ended" in run_program("late_handler.run", vendor.url).stderr


@pytest.mark.skipif(sys.version_info < (3, 13), reason="no hook runs after the wait for threads")
def test_a_forked_child_delivers_after_ctrl_c_while_it_waits_for_a_thread(vendor: Vendor) -> None:
    run_program("children.with_ctrl_c_before_the_close", vendor.url)
    assert vendor.event_names() == ["Purchase"]
