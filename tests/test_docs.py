"""The manual's examples run, its study files load, and its links lead somewhere."""

import re
import sys
import textwrap
from pathlib import Path

import pytest

import surrel as sr

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
# A block that starts with a comment such as `# beam.py` is a file that the page's examples use.
FILE_NAME = re.compile(r"# ([\w/-]+\.\w+)\n")


def name(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page):
    text = page.read_text(encoding="utf-8")
    for found in BLOCK.finditer(text):
        yield found[2], textwrap.dedent(found[3]), text.count("\n", 0, found.start(3))


@pytest.mark.parametrize("page", PAGES, ids=name)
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


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_to_files(page):
    prose = re.sub("`[^`]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
