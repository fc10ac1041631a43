"""Two ASGI applications for `test_servers.py`, which flush their client as the manual says."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI
from lifespan import flush_at_shutdown
from quick_flags import flags


@asynccontextmanager
async def own_lifespan(app: FastAPI) -> AsyncIterator[None]:
    yield
    await flags.flush_async()


app = FastAPI(lifespan=own_lifespan)
# The wrapper answers the lifespan, so the application's own does not run.
wrapped = flush_at_shutdown(app, flags)


@app.get("/checkout/{user_id}")
async def checkout(user_id: str) -> dict[str, object]:
    flags.user(user_id).log_event("Purchase")
    return {}
