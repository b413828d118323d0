"""Runs the commands and snippets of a page under docs/ as they are written."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def named_files(page):
    """The snippets whose first line is a comment with a file's name, by that name."""
    found = ((re.match(r"(?:#|//) (\S+)\n", code), code) for code in blocks(page, r"\w+"))
    return {name[1]: code for name, code in found if name}


def run_commands(cli, page):
    """A line with `||` is one that the page shows failing."""
    printed = ""
    for line in "".join(blocks(page, "sh")).splitlines():
        command, _, on_failure = line.partition(" || ")
        program, *arguments = shlex.split(command, comments=True)
        if program == "python":
            subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        else:
            outcome = cli(*arguments)
            assert outcome.status == bool(on_failure), (line, outcome.out, outcome.err)
            printed += outcome.out
    return printed
