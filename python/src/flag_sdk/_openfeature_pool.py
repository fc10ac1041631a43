"""OpenFeature calls handlers in a pool, which after a fork counts on threads that are gone."""

from __future__ import annotations

import os
import sys
from concurrent.futures import ThreadPoolExecutor

# The process in which the pool is known to work.
_process_of_pool: int | None = None
# Dropping a pool would wake its greenlets, and an inherited one ends with a traceback.
_replaced_pools: list[ThreadPoolExecutor] = []


def renew_pool() -> None:
    """Gives each process a new pool, since a fork can have come before this module's import.

    There is no public way to replace it. A version of OpenFeature that keeps it elsewhere is left
    alone.
    """
    global _process_of_pool
    if _process_of_pool == os.getpid():
        return
    module = sys.modules.get("openfeature._event_support")
    if module is not None and isinstance(vars(module).get("_event_executor"), ThreadPoolExecutor):
        _replaced_pools.append(module._event_executor)
        pool = ThreadPoolExecutor(thread_name_prefix="openfeature-event-handler")
        vars(module)["_event_executor"] = pool
    _process_of_pool = os.getpid()
