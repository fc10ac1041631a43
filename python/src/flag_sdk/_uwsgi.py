"""What is peculiar to uWSGI. It forks in C, and by default tells Python nothing of that."""

from __future__ import annotations

import sys
from collections.abc import Callable

# uWSGI takes any other value of a switch to mean on.
_OFF = (b"false", b"off", b"no", b"0")


def is_before_its_forks() -> bool:
    """Whether this is the process that loads the application for the workers."""
    uwsgi = sys.modules.get("uwsgi")
    if uwsgi is None or not hasattr(uwsgi, "worker_id"):
        return False
    is_spooler = hasattr(uwsgi, "i_am_the_spooler") and uwsgi.i_am_the_spooler()
    return uwsgi.worker_id() == 0 and uwsgi.mule_id() == 0 and not is_spooler


def will_fork_without_hooks() -> bool:
    """Whether this process will fork, and not call what `os.register_at_fork` was given."""
    if not is_before_its_forks():
        return False
    uwsgi = sys.modules["uwsgi"]
    if uwsgi.masterpid() == 0 and uwsgi.numproc == 1:
        return False
    # A switch is True on the command line and bytes in a file. If it is repeated, the last counts.
    given = uwsgi.opt.get("py-call-uwsgi-fork-hooks", b"off")
    last = given[-1] if isinstance(given, list) else given
    return isinstance(last, bytes) and last.lower() in _OFF


def call_after_fork(work: Callable[[], None]) -> None:
    """There is room for one hook, so this one calls the one that it replaces."""
    uwsgi = sys.modules.get("uwsgi")
    if uwsgi is None:
        return
    earlier_hook = getattr(uwsgi, "post_fork_hook", None)

    def hook() -> None:
        work()
        if earlier_hook is not None:
            earlier_hook()

    vars(uwsgi)["post_fork_hook"] = hook
