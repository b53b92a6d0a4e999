"""The manual's examples run, its links lead somewhere, and its flags are those of the product."""

import re
import sys
import textwrap
from pathlib import Path

import pytest
import typer

import surrel as sr
from cases import tables
from surrel.cli.commands import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
# A block that starts with a comment such as `# beam.py` is a file that the page's examples use.
FILE_NAME = re.compile(r"# ([\w/-]+\.\w+)\n")
COMMANDS = typer.main.get_command(app).commands


def name(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page):
    text = page.read_text(encoding="utf-8")
    for found in BLOCK.finditer(text):
        yield found[2], textwrap.dedent(found[3]), text.count("\n", 0, found.start(3))


@pytest.mark.parametrize("page", PAGES, ids=name)
@pytest.mark.long
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr(sys, "path", sys.path[:])
    namespace = {"__name__": "__main__"}
    for language, code, line in blocks(page):
        if file := FILE_NAME.match(code):
            Path(file[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(file[1]).write_text(code[file.end() :], encoding="utf-8")
        if language == "python":
            exec(compile("\n" * line + code, page, "exec"), namespace)
        elif language == "toml" and "[variables]" in code and "[failure]" in code:
            Path("example.toml").write_text(code, encoding="utf-8")
            assert sr.load_study("example.toml").problem.dimension


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """The anchors that GitHub makes of a page's headings."""
    headings = re.findall("^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_to_files_and_headings(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)", re.sub("`[^`]*`", "", prose(page))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


@pytest.mark.parametrize("page", tables.PAGES, ids=name)
def test_tables_agree_with_the_saved_measurements(page):
    text = page.read_text(encoding="utf-8")
    assert text == tables.current(text), "run python -m cases.tables"


def flags(command):
    return [[*option.opts, *option.secondary_opts] for option in COMMANDS[command].params]


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_commands_and_their_flags_exist(page):
    text = page.read_text(encoding="utf-8")
    shell = "".join(code for language, code, _ in blocks(page) if language == "sh")
    lines = re.findall(r"`surrel (\w+)([^`]*)`", text)
    lines += re.findall(r"^surrel (\w+)([^#\n]*)", shell, re.MULTILINE)
    for command, rest in lines:
        known = {flag for spellings in flags(command) for flag in spellings} | {"--help"}
        assert set(re.findall(r"--[\w-]+", rest)) <= known, f"surrel {command}{rest}"


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_and_flag_is_in_the_manual(command):
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert f"`surrel {command} " in (ROOT / "docs/command-line.md").read_text(encoding="utf-8")
    wanted = {spellings[0] for spellings in flags(command) if spellings[0].startswith("--")}
    assert wanted <= set(re.findall(r"--[\w-]+", text))


def test_the_architecture_names_files_that_exist():
    files = [path.as_posix() for top in ("surrel", "tests") for path in (ROOT / top).rglob("*.py")]
    named = re.findall(r"`([\w/]+\.py)`", prose(ROOT / "docs/contributing.md"))
    assert named
    assert [each for each in named if not any(file.endswith(f"/{each}") for file in files)] == []
