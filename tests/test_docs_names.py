"""What the manual names exists, also in the commands that CI cannot run."""

import re
from pathlib import Path

import pytest
import typer

from arrayd.cli.app import app

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FLAG = r"(?<![\w-])--[a-z][a-z0-9-]*"
ARRAYD = typer.main.get_command(app)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def flags(command):
    own = {flag for one in command.params for flag in (*one.opts, *one.secondary_opts)}
    return own.union({"--help"}, *map(flags, getattr(command, "commands", {}).values()))


def quoted(page):
    """Each line of a shell block, and each span of code in the prose."""
    text = page.read_text(encoding="utf-8").replace("\\\n", " ")
    blocks = re.findall(r"^```(?:sh|console)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    prose = re.sub(r"^```.*?^```", "", text, flags=re.MULTILINE | re.DOTALL).replace("\n", " ")
    lines = [line.removeprefix("$ ") for block in blocks for line in block.splitlines()]
    return lines + re.findall(r"`([^`]+)`", prose)


@each_page
def test_commands_and_their_flags_exist(page):
    for line in quoted(page):
        if line.startswith("arrayd "):
            command, words = ARRAYD, line.split()[1:]
            while hasattr(command, "commands") and words and words[0].isalpha():
                assert words[0] in command.commands, line
                command = command.commands[words.pop(0)]
            assert set(re.findall(FLAG, line)) <= flags(command), line


@each_page
def test_flags_that_stand_alone_exist(page):
    # The installer hands those after --no-index to pip, and --quick is the benchmarks'.
    ours = [s for s in quoted(page) if re.match(FLAG, s) and not s.startswith("--no-index")]
    assert set(re.findall(FLAG, " ".join(ours))) - {"--quick"} - flags(ARRAYD) == set()


@each_page
def test_tests_and_benchmarks_behind_the_figures_exist(page):
    text = " ".join(f"{line};" for line in quoted(page))
    paths = re.findall(r"\btests/[\w/.]+", text)
    paths += [f"benchmarks/{name}.py" for name in re.findall(r"-m benchmarks ([a-z_]+)", text)]
    assert [path for path in paths if not (ROOT / path).exists()] == []
