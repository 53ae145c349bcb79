"""`arrayd configs`: the shipped templates and examples, for those who have no checkout."""

import shutil
from pathlib import Path
from typing import Annotated

from arrayd.cli import options
from arrayd.config.shipped import shipped
from arrayd.core.errors import InputError, Problem


def configs(
    out: Annotated[Path | None, options.out("DIR", "Copy them to this new folder.")] = None,
) -> None:
    """Print the folder of the shipped templates, coordinates, models and examples."""
    if out is None:
        print(shipped())
        return
    if out.exists():
        raise InputError(Problem("already exists", "name a new folder, or remove this one", out))
    # Not with their modes: an installed copy may be read-only, and this one is for editing.
    for file in [path for path in shipped().rglob("*") if path.is_file()]:
        copy = out / file.relative_to(shipped())
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)
    print(out)
