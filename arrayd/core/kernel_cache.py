"""A home for numba's cache where the install and the user's home are both read-only."""

import os
import stat
from pathlib import Path


def ensure_kernel_cache() -> None:
    """Call it before numba is imported. With nowhere to write, `cache=True` is an error."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    places = [os.environ.get("NUMBA_CACHE_DIR"), Path(__file__).parent / "__pycache__", home]
    if any(place and _can_write(Path(place).absolute()) for place in places):
        return
    import tempfile

    folder = Path(tempfile.gettempdir(), f"arrayd-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    # The cache is code that will be run, so a folder that another user could fill will not do.
    ours = stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o77
    os.environ["NUMBA_CACHE_DIR"] = str(folder) if ours else tempfile.mkdtemp(prefix=folder.name)


def _can_write(path: Path) -> bool:
    nearest = next(folder for folder in (path, *path.parents) if os.path.lexists(folder))
    return os.access(nearest, os.W_OK | os.X_OK) and nearest.is_dir()
