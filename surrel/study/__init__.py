"""Study files: a problem and a method, written in TOML."""

from surrel.study.load import Study, load_study

__all__ = ["Study", "load_study"]
