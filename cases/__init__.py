"""Examples, the papers' tables and the benchmarks. README.md is the index."""

from pathlib import Path

# With these, `python -m cases.cheng` is short for `python -m cases.papers.cheng`.
__path__ += [str(Path(__file__).with_name(group)) for group in ("papers", "benchmarks")]
