import re
from pathlib import Path

import pytest

PAGE = Path(__file__).parent.parent.parent / "docs" / "commands.md"
COMMANDS = re.findall(r"^#+ `?phaseless ([a-z -]+)", PAGE.read_text(encoding="utf-8"), re.MULTILINE)


def test_the_help_lists_every_documented_command(cli):
    names, listed = {command.split()[0] for command in COMMANDS}, cli("--help")
    assert "run" in names
    assert names <= set(listed.split())


def test_no_summary_is_cut_short(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    for group in ([], ["bank"], ["runs"], ["stimulator"]):
        assert "..." not in cli(*group, "--help").partition("Commands:")[2]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(cli, command):
    assert f"phaseless {command}" in cli(*command.split(), "--help")
