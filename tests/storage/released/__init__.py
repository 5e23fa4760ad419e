"""Stores that earlier releases wrote."""

import base64
import json
import shutil
from pathlib import Path

FOLDER = Path(__file__).parent


def copy_sqlite(version, folder):
    """The path of a copy of the file in that format."""
    return shutil.copy(FOLDER / f"format_{version}.db", folder)


def restore_redis(version, client):
    """Put the keys of that format into Redis, and give all that was saved with them."""
    saved = json.loads((FOLDER / f"format_{version}_redis.json").read_text())
    for key, fields in saved["hashes"].items():
        client.hset(key, mapping={base64.b64decode(f): base64.b64decode(v) for f, v in fields})
    for key, members in saved["sorted_sets"].items():
        client.zadd(key, {base64.b64decode(member): score for member, score in members})
    for key, items in saved.get("lists", {}).items():
        client.rpush(key, *map(base64.b64decode, items))
    return saved
