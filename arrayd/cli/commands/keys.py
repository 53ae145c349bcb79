"""`arrayd keys`: a key pair for encrypted sockets."""

from pathlib import Path
from typing import Annotated

import typer


def keys(
    name: Annotated[
        Path, typer.Argument(metavar="NAME", help="Writes NAME.key and NAME.key_secret.")
    ],
) -> None:
    """Make a ZeroMQ CURVE key pair, for a daemon or a subscriber."""
    from arrayd.publish.curve import make_keys

    public, secret = make_keys(name)
    print(f"public key, to hand out: {public}\nsecret key, to keep:     {secret}")
