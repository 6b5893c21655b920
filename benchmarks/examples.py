"""Follow a page of the manual as its reader would, from a folder that stands in for a clone."""

import os
import re
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import chdir
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.M | re.S)
# One line, or a here-document from its first line to its last.
_COMMAND = re.compile(r"^.*<<'(\w+)'.*\n(?:.*\n)*?\1$|^.+$", re.M)


def blocks(text: str, language: str) -> list[str]:
    return [code for kind, code in _BLOCK.findall(text) if kind == language]


def commands(script: str) -> Iterator[str]:
    for found in _COMMAND.finditer(script.replace("\\\n", "")):
        if not found[0].startswith("#"):
            yield found[0]


def follow(text: str, clone: Path, bp: Callable[..., object]) -> Path:
    """Run the shell and Python blocks in order, and return the folder in which they end.

    `bp` is given each `bp` command's arguments. The Python blocks share their names.
    """
    (clone / "data").symlink_to(ROOT / "data")
    folder = clone
    names: dict[str, Any] = {}
    for language, code in _BLOCK.findall(text):
        if language == "python":
            with chdir(folder):
                exec(code, names)
        elif language == "sh":
            for command in commands(code):
                if command.startswith("bp "):
                    with chdir(folder):
                        bp(*shlex.split(command, comments=True)[1:])
                else:
                    folder = _in_a_shell(command, folder)
    return folder


def _in_a_shell(command: str, folder: Path) -> Path:
    activated = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    script = ["sh", "-ec", f"{command}\necho; pwd"]
    shown = subprocess.check_output(script, cwd=folder, env=os.environ | activated, text=True)
    *printed, ended_in = shown.splitlines()
    print(*printed, sep="\n")
    return Path(ended_in)
