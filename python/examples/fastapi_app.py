"""A FastAPI service that keeps users in their variations.

GROWTHBOOK_KEY=sdk-abc123 REDIS_URL=redis://localhost uvicorn --workers 4 fastapi_app:app
"""

import logging
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated

from fastapi import Depends, FastAPI, Request

import flag_sdk


@asynccontextmanager
async def lifespan(app: FastAPI) -> AsyncIterator[None]:
    """Keeps one client for as long as the worker runs. uvicorn would end without closing it."""
    source = flag_sdk.Source.growthbook(
        os.environ["GROWTHBOOK_KEY"], url=os.environ.get("GROWTHBOOK_URL"), strict_types=True
    )
    store = flag_sdk.RedisStore(os.environ["REDIS_URL"])
    async with flag_sdk.Client(source, cache_file="flags.cache", sticky_store=store) as flags:
        try:
            await flags.wait_ready_async(3)
        except flag_sdk.Error as error:
            logging.warning("starting with default values: %s", error)
        app.state.flags = flags
        yield


app = FastAPI(lifespan=lifespan)


async def user_flags(request: Request, user_id: str) -> flag_sdk.UserFlags:
    """Loads the user's assignments once for the request."""
    flags: flag_sdk.Client = request.app.state.flags
    return await flags.for_user_async({"id": user_id})


@app.get("/checkout/{user_id}")
async def checkout(user: Annotated[flag_sdk.UserFlags, Depends(user_flags)]) -> dict[str, object]:
    """Tells which checkout the user gets."""
    return {"new_checkout": user.is_on("checkout-v2"), "worker": os.getpid()}
