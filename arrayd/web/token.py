"""The token that a review needs. It lives in the state folder, so no config has to hold it."""

import logging
import os
import secrets
from pathlib import Path
from urllib.parse import quote

log = logging.getLogger(__name__)

FILE_NAME = "token"
_SHORTEST = 16


def load_token(state_dir: Path) -> str | None:
    """The folder's token, made if need be. None, which refuses every review, if there is none."""
    path = state_dir / FILE_NAME
    try:
        if not path.exists() or not path.stat().st_size:
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, 0o600), "w") as file:
                file.write(secrets.token_urlsafe(24) + "\n")
        token = path.read_text("utf-8-sig", "replace").strip()
    except OSError as error:
        log.warning("%s: %s; the page takes no reviews", path, error.strerror)
        return None
    if len(token) < _SHORTEST or not (token.isascii() and token.isprintable()):
        remedy = f"write {_SHORTEST} or more ASCII characters on one line, or delete the file"
        log.warning("%s: not a sound token, so the page takes no reviews; %s", path, remedy)
        return None
    return token


def link(url: str, state_dir: Path) -> str:
    """The page's address with the token in its fragment, which a browser sends to no server."""
    token = load_token(state_dir)
    return f"{url.rstrip('/')}/#token={quote(token)}" if token else url
