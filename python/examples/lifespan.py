"""For an ASGI application with no lifespan of its own, such as Django's, under uvicorn.

application = flush_at_shutdown(get_asgi_application(), flags)
"""

from collections.abc import Awaitable, Callable
from typing import Any

import flag_sdk

Application = Callable[[Any, Any, Any], Awaitable[None]]


def flush_at_shutdown(application: Application, flags: flag_sdk.Client) -> Application:
    """Passes every request on. It answers the lifespan itself, so `application` sees none."""

    async def with_lifespan(scope: Any, receive: Any, send: Any) -> None:
        if scope["type"] != "lifespan":
            await application(scope, receive, send)
            return
        await receive()
        await send({"type": "lifespan.startup.complete"})
        await receive()
        try:
            await flags.flush_async()
        except flag_sdk.Error as error:
            await send({"type": "lifespan.shutdown.failed", "message": str(error)})
        else:
            await send({"type": "lifespan.shutdown.complete"})

    return with_lifespan
