"""A Flask service whose workers share one start, and then each follow the flags by themselves.

GROWTHBOOK_KEY=sdk-abc123 gunicorn --preload --workers 4 flask_app:app
"""

import dataclasses
import logging
import os

from flask import Flask, Response, jsonify

import flag_sdk

flags = flag_sdk.Client(
    flag_sdk.Source.growthbook(
        os.environ["GROWTHBOOK_KEY"], url=os.environ.get("GROWTHBOOK_URL"), strict_types=True
    ),
    cache_file="flags.cache",
)
try:
    flags.wait_ready(3)
except flag_sdk.Error as error:
    logging.warning("starting with default values: %s", error)

app = Flask(__name__)


@app.get("/checkout/<user_id>")
def checkout(user_id: str) -> Response:
    """Tells which checkout the user gets."""
    user = flags.user({"id": user_id})
    return jsonify(new_checkout=user.is_on("checkout-v2"), worker=os.getpid())


@app.get("/health")
def health() -> Response:
    """Tells how fresh this worker's flags are."""
    return jsonify(dataclasses.asdict(flags.status()))
