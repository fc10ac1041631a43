"""Memory, threads and sockets. Each test is a program in `programs/leaks.py`."""

from pathlib import Path

from support import run_program
from vendor import Vendor

# The least leak, of 16 bytes for each user or one document for each update, is several times this.
KILOBYTES = 2000


def test_memory_is_flat_over_two_million_users() -> None:
    assert int(run_program("leaks.many_users").stdout) < KILOBYTES


def test_memory_is_flat_over_thousands_of_updates(vendor: Vendor) -> None:
    vendor.change(is_busy=True)
    assert int(run_program("leaks.many_updates", vendor.url).stdout) < KILOBYTES


def test_memory_is_flat_over_a_thousand_clients() -> None:
    growth = run_program("leaks.many_clients").stdout
    assert int(growth) < KILOBYTES


def test_clients_that_are_dropped_in_a_cycle_deliver_and_end(
    vendor: Vendor, tmp_path: Path
) -> None:
    run_program("leaks.dropped", vendor.url, tmp_path)
    assert vendor.event_names() == ["Experiment Viewed"] * 5


def test_a_dropped_client_ends_without_the_garbage_collector(vendor: Vendor) -> None:
    run_program("leaks.dropped_without_a_cycle", vendor.url)


def test_a_closed_client_that_is_kept_has_no_thread_or_socket(
    vendor: Vendor, tmp_path: Path
) -> None:
    run_program("leaks.closed", vendor.url, tmp_path)
