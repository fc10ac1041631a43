"""An ASGI application for `test_servers.py`, which closes its client as the manual says."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI
from quick_flags import flags


@asynccontextmanager
async def lifespan(app: FastAPI) -> AsyncIterator[None]:
    async with flags:
        yield


app = FastAPI(lifespan=lifespan)


@app.get("/checkout/{user_id}")
async def checkout(user_id: str) -> dict[str, object]:
    flags.user(user_id).log_event("Purchase")
    return {}
