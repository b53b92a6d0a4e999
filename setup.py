"""The studies in cases/examples go into the package, for `surrel init --example`."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages(include=["surrel*"]), "surrel.examples"],
    package_dir={"surrel.examples": "cases/examples"},
)
