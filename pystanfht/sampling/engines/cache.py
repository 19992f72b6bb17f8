"""The per-user folder of compiled programs."""

import hashlib
import os
from pathlib import Path

from platformdirs import user_cache_path


def cached_path(*identity: object) -> Path:
    """Where to keep a build. Any change to what identifies it gives another name."""
    key = hashlib.sha256(repr(identity).encode()).hexdigest()[:16]
    return Path(os.environ.get("PYSTANFHT_CACHE") or user_cache_path("pystanfht")) / f"fht_{key}"
