"""What the page's child processes do. `python -m arrayd.web.tasks STATE_DIR SOURCES` is one."""

import json
import logging
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from arrayd.core.errors import ArraydError, InputError
from arrayd.events.review import StaleReviewError

if TYPE_CHECKING:
    from arrayd.service.workbench.bench import Workbench

log = logging.getLogger(__name__)


@cache
def _workbench(state_dir: Path, sources: str) -> "Workbench":
    from arrayd.service.workbench.bench import Workbench
    from arrayd.service.workbench.waveforms import Sources

    return Workbench(state_dir, Sources(**json.loads(sources)))


def _figure(state_dir: Path, request: dict[str, Any]) -> bytes:
    from arrayd.plot.stored import StoredFigures
    from arrayd.plot.style import to_bytes

    with StoredFigures(state_dir) as figures:
        figure = getattr(figures, request["figure"])(**request["arguments"])
    return to_bytes(figure, request["format"])


def answer(state_dir: Path, sources: str, request: dict[str, Any]) -> tuple[int, bytes]:
    """An HTTP status, and the result or the reason why there is none."""
    try:
        if "figure" in request:
            return 200, _figure(state_dir, request)
        work = getattr(_workbench(state_dir, sources), request["task"])
        return 200, json.dumps(work(**request["arguments"]), separators=(",", ":")).encode()
    except InputError as error:
        if "figure" in request:  # whose remedies are the command line's
            return 422, "; ".join(problem.cause for problem in error.problems).encode()
        said = ("; ".join(filter(None, (p.cause, p.remedy))) for p in error.problems)
        return 422, ". ".join(said).encode(errors="replace")
    except ArraydError as error:
        return 409 if isinstance(error, StaleReviewError) else 500, str(error).encode()
    except Exception:
        log.exception("cannot answer %s", request)
        return 500, b"it could not be worked out; the log says why"


def _work(state_dir: Path, sources: str) -> None:
    with suppress(OSError):  # a sandbox may forbid it
        os.nice(5)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not land among the answers
    for line in sys.stdin.buffer:
        status, content = answer(state_dir, sources, json.loads(line))
        answers.write(b"%d %d\n%b" % (status, len(content), content))
        answers.flush()


if __name__ == "__main__":
    with suppress(BrokenPipeError):
        _work(Path(sys.argv[1]), sys.argv[2])
