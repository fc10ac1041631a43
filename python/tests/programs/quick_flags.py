"""The client of `quick_tasks.py` and of `asgi_service.py`. It imports no server."""

import os

from support import with_flags

from flag_sdk import Ingestor

flags = with_flags({}, deliver=Ingestor("key", url=os.environ["GROWTHBOOK_URL"], linger=3600))
