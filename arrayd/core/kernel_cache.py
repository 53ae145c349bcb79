"""Where compiled kernels are kept, and who is told when one is missing. It needs no numba."""

import os
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

INSTALLED = Path(sys.prefix, "share", "arrayd", "kernels")
"""What `arrayd compile --install` fills. It is read before numba's own cache."""

before_compiling: list[Callable[[str], None]] = []
"""Each is called with the full name of a kernel that is in no cache."""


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


@contextmanager
def on_first_compile(
    act: Callable[[], None], counts: Callable[[str], bool] = lambda name: True
) -> Iterator[None]:
    """Call `act` once, before the first kernel whose name `counts` is compiled."""
    pending = [act]

    def listen(name: str) -> None:
        if pending and counts(name):
            pending.pop()()

    before_compiling.append(listen)
    try:
        yield
    finally:
        before_compiling.remove(listen)


@contextmanager
def locked(path: Path, wait: bool) -> Iterator[bool]:
    """Keep other processes from compiling one kernel. False if one is at it and we do not wait."""
    with ExitStack() as stack:
        try:
            import fcntl

            lock = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
            stack.callback(os.close, lock)
            fcntl.flock(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            stack.callback(fcntl.flock, lock, fcntl.LOCK_UN)  # a fork may share the file
            ours = True
        except (ImportError, OSError) as error:  # with no locks, the work is at worst done twice
            ours = not isinstance(error, BlockingIOError)
        yield ours


def _can_write(path: Path) -> bool:
    nearest = next(folder for folder in (path, *path.parents) if os.path.lexists(folder))
    return os.access(nearest, os.W_OK | os.X_OK) and nearest.is_dir()
