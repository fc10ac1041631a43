"""What is peculiar to uWSGI. It forks in C, and by default tells Python nothing of that."""

from __future__ import annotations

import sys
from collections.abc import Callable
from types import ModuleType

# uWSGI takes any other value of a switch to mean on.
_OFF = (b"false", b"off", b"no", b"0")


def is_before_its_forks() -> bool:
    """Whether this is the process that loads the application for the workers."""
    uwsgi = _module()
    if uwsgi is None:
        return False
    is_spooler = hasattr(uwsgi, "i_am_the_spooler") and uwsgi.i_am_the_spooler()
    return uwsgi.worker_id() == 0 and uwsgi.mule_id() == 0 and not is_spooler


def setting_warnings() -> list[str]:
    """One for each of the server's settings that does not go with a client."""
    uwsgi = _module()
    if uwsgi is None:
        return []
    found = []
    if _will_fork_without_hooks(uwsgi):
        advice = "set `lazy-apps = true`"
        # uWSGI itself crashes if it has both the early patch and the hooks.
        if not _is_on(uwsgi, "gevent-early-monkey-patch"):
            advice += " or `py-call-uwsgi-fork-hooks = true`"
        found.append(
            "uWSGI will fork while the client's threads are at work, "
            f"so a rare worker can crash; {advice}"
        )
    if uwsgi.loop == b"gevent" and _is_on(uwsgi, "gevent-wait-for-hub"):
        found.append(
            "uWSGI can wait for the client's greenlets until it kills the worker, "
            "because of `gevent-wait-for-hub`; remove that option"
        )
    return found


def _will_fork_without_hooks(uwsgi: ModuleType) -> bool:
    """Whether this process will fork, and not call what `os.register_at_fork` was given."""
    becomes_the_only_worker = uwsgi.masterpid() == 0 and uwsgi.numproc == 1
    will_fork = is_before_its_forks() and not becomes_the_only_worker
    return will_fork and not _is_on(uwsgi, "py-call-uwsgi-fork-hooks")


def call_after_fork(work: Callable[[], None]) -> None:
    """There is room for one hook, so this one calls the one that it replaces."""
    uwsgi = _module()
    if uwsgi is None:
        return
    earlier_hook = getattr(uwsgi, "post_fork_hook", None)

    def hook() -> None:
        work()
        if earlier_hook is not None:
            earlier_hook()

    vars(uwsgi)["post_fork_hook"] = hook


def call_at_exit(work: Callable[[], None]) -> None:
    """Has a worker call `work` at its end, if it is one that skips Python's exit handlers.

    Other workers call uWSGI's hook too, but before those handlers, which can still log events.
    """
    uwsgi = _module()
    if uwsgi is None or not (uwsgi.loop == b"gevent" or _is_on(uwsgi, "skip-atexit-teardown")):
        return
    earlier_hook = getattr(uwsgi, "atexit", None)
    if not isinstance(earlier_hook, _ExitHook):
        vars(uwsgi)["atexit"] = _ExitHook(earlier_hook, work)


class _ExitHook:
    """Calls the application's own hook, and then ours."""

    def __init__(self, theirs: Callable[[], object] | None, ours: Callable[[], None]) -> None:
        self._theirs, self._ours = theirs, ours

    def __call__(self) -> None:
        try:
            if self._theirs is not None:
                self._theirs()
        finally:
            self._ours()


def _module() -> ModuleType | None:
    """The server provides it. Elsewhere something else can have its name."""
    uwsgi = sys.modules.get("uwsgi")
    return uwsgi if isinstance(getattr(uwsgi, "opt", None), dict) else None


def _is_on(uwsgi: ModuleType, switch: str) -> bool:
    """A switch is True on the command line and bytes in a file. If it repeats, the last counts."""
    given = uwsgi.opt.get(switch, b"off")
    last = given[-1] if isinstance(given, list) else given
    return last is True or last.lower() not in _OFF
