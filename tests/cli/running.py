"""Runs the command line in this process."""

from collections import namedtuple

import pytest

from surrel.cli import main

Ran = namedtuple("Ran", "status out err")


def surrel(capfd, *arguments):
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return Ran(ended.value.code, *capfd.readouterr())
