"""From a file's bytes to TOML data, as editors save it and as people type it."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from surrel._files import marked_encoding, similar_file, unreadable
from surrel.errors import InputError

# A larger file is not a study. It is probably a result or a mesh, named by mistake.
MAX_BYTES = 5_000_000

_WINDOWS = {0xDC00 + code: bytes([code]).decode("cp1252", "replace") for code in range(128, 256)}
_PIECE = re.compile(
    r"(?P<comment>#[^\n]*)"
    r"|(?P<kept>'''.*?'{3,5}|\"\"\".*?\"{3,5}|'[^'\n]*')"
    r'|(?P<string>"(?:[^"\\\n]|\\[^\n])*")'
    r'|(?P<curly>[“”„][^“”"\n]*[“”"]|"[^“”"\n]*[“”]|[‘’‚][^‘’\n]*[‘’])'
    r"|(?P<word>[\w.+−-]+)"
    r"|(?P<space>[^\S\n]|[\u200b\ufeff])"
    r"|(?P<mark>.)",
    re.DOTALL,
)
_ESCAPE = re.compile(r'\\(?:[btnfr"\\]|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})')
_LOOSE_NUMBER = re.compile(r"([-+]?)([0-9]*)\.([0-9]*)([eE][-+]?[0-9]+)?")
# Advice for a line that is not TOML. The first pattern that matches it is used.
_HINTS = (
    (r"^```", "Remove the lines of backticks, which belong to Markdown."),
    (r"=\s*[-+]?\d+(\.\d{3})*,\d", "Write a number with a decimal point and no commas, as in 1.5."),
    (r"=\s*[-+]?[\d.]+\s*%", "Write a share as a fraction: 0.1 for 10%."),
    (r"=\s*[-+]?\d+[\s'’]\d{3}", "Write a number without gaps, as in 75000 or 75e3."),
    (r"=\s*[-+]?[\d.]+(e[-+]?\d+)?\s*[*/^×]", "A value must be one number, as in 29e6."),
    (
        r"=\s*[-+]?[\d.]+\s*(?![eE][-+]?\d)[^\W\d]",
        'A unit goes apart, as in unit = "MPa". It is only a label, so write 1e-6 for 1u.',
    ),
    (r"=\s*[-+]?0\d", "Write a number without leading zeros."),
    (r"^\s*(;|//)|\s//", "A comment starts with #."),
    (r'\\"\s*$', "Write a path with forward slashes."),
    (r"=\s*(?!true\b|false\b)[^\W\d][^\"'=]*([,}]|$)", 'Text needs quotes, as in dist = "normal".'),
    (r"^[^=\"']*:", "Write key = value, with an equals sign."),
)


def _decode(data: bytes, notes: list[str]) -> str:
    encoding = marked_encoding(data)
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        # Only the invalid bytes are read as Windows-1252. The rest of the file may well be UTF-8.
        escaped = data.decode(errors="surrogateescape") if encoding == "utf-8" else "\0"
        text = escaped.translate(_WINDOWS)
        notes.append(f"Line {line} is not UTF-8, so it was read as Windows-1252. Save it as UTF-8.")
    if "\0" in text or text.startswith("{\\rtf"):
        raise InputError("It is not a plain text file. Save it as text, in UTF-8.")
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def read_text(path: Path, notes: list[str]) -> str:
    """A text file in any encoding that editors use. A guess is put in `notes`."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise InputError(f"It is larger than the limit of {MAX_BYTES:,} bytes.")
        return unicodedata.normalize("NFC", _decode(data, notes))
    except (OSError, InputError) as error:
        raise unreadable(path, error) from None


def _mended_word(word: str) -> str:
    word = word.replace("−", "-")
    if word in ("True", "False", "TRUE", "FALSE"):
        return word.lower()
    if (number := _LOOSE_NUMBER.fullmatch(word)) and (number[2] or number[3]):
        return f"{number[1]}{number[2] or 0}.{number[3] or 0}{number[4] or ''}"
    if word.isascii() or word[0] in "+-.0123456789":
        return word
    return ".".join(f'"{part}"' for part in word.split("."))


def _mended(text: str) -> str:
    """Correct the mistakes in TOML that can mean only one thing. Line numbers stay the same.

    These are curly quotes, no-break spaces, `.5`, `True`, Greek names, lone backslashes, and inline
    tables that span lines or end in a comma.
    """
    pieces: list[str] = []
    depth = held_lines = 0
    for match in _PIECE.finditer(text):
        kind, piece = match.lastgroup, match[0]
        if kind == "comment":
            continue
        if kind == "space":
            piece = " " if piece.isspace() else ""
        elif kind == "word":
            piece = _mended_word(piece)
        elif kind == "curly" or (kind == "string" and "\\" in _ESCAPE.sub("", piece)):
            piece = '"' + piece[1:-1].replace("\\", "\\\\").replace('"', '\\"') + '"'
        elif piece == "{":
            depth += 1
        elif piece == "}":
            depth -= 1
            while pieces and pieces[-1] in (" ", ","):
                pieces.pop()
        elif piece == "\n":
            held_lines += 1
            piece, held_lines = (" ", held_lines) if depth > 0 else ("\n" * held_lines, 0)
        pieces.append(piece)
    return "".join(pieces)


class StudyText:
    """A study file's data, and where in its text each key stands.

    Attributes
    ----------
    notes
        Sentences on anything that was guessed in reading it.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []
        if not os.path.lexists(path):
            raise InputError(
                f"There is no study file {path}. `surrel init` writes one." + similar_file(path)
            )
        self.text = read_text(path, self.notes)
        self.data = self._parse()

    def _parse(self) -> dict[str, Any]:
        try:
            try:
                return tomllib.loads(self.text)
            except tomllib.TOMLDecodeError:
                return tomllib.loads(_mended(self.text))
        except RecursionError:
            raise InputError(f"{self.path}: Its brackets are nested too deeply.") from None
        except ValueError as error:
            raise self._not_toml(str(error)) from None

    def _not_toml(self, message: str) -> InputError:
        lines = self.text.rstrip().split("\n")
        cause, _, place = message.partition(" (at ")
        found = re.match(r"line (\d+)", place)
        number = min(int(found[1]), len(lines)) if found else len(lines)
        line = lines[number - 1].strip()[:200]
        code = re.sub(r'"[^"]*"', '""', line).partition("#")[0]
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, code)), "")
        if re.search("overwrite|twice|Duplicate", cause):
            hint = "A name is given twice."
        elif code.count("{") > code.count("}"):
            hint = hint or "Is a } missing?"
        return InputError(f"{self.path}, line {number}: {hint or 'Not TOML.'} ({cause})\n  {line}")

    def _line_of(self, keys: tuple[str, ...]) -> int | None:
        start = None
        for key, before in zip(keys, (None, *keys), strict=False):
            # A key that is given again is for its next table.
            start = start + 1 if start is not None and key == before else start
            pattern = rf"^[^#\n]*?(?<![\w-]){re.escape(key)}[\"']?[^\S\n]*[=.\]]"
            # Variables' names keep their case; the study's own keys need not.
            for flags in (re.MULTILINE, re.MULTILINE | re.IGNORECASE):
                if found := re.compile(pattern, flags).search(self.text, start or 0):
                    start = found.start()
                    break
        return None if start is None else self.text.count("\n", 0, start) + 1

    @contextmanager
    def at(self, *keys: str, subject: str = "") -> Iterator[None]:
        """Put the file and the line of `keys` before the message of any `InputError`."""
        try:
            yield
        except InputError as error:
            line = self._line_of(keys)
            where = self.path if line is None else f"{self.path}, line {line}"
            raise InputError(f"{where}: {subject}{error}") from error.__cause__
