import shlex

import pytest

from msxr.cli import main


@pytest.fixture
def cli(capsys):
    """Runs a command, checks its exit status, and returns what it printed."""

    def run(words, status=0):
        result, printed = main(shlex.split(words)), capsys.readouterr()
        assert result == status, printed.err
        return printed

    return run
