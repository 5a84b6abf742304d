"""Follows a page of the manual as a reader would: python pages.py tutorial.md

Python blocks run in one namespace, except that one which begins with `# name.py` is saved as that
file. Of shell blocks, the `ifmem` commands run; `make` and `pip` are what CI itself runs.
"""

import json
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

COMMAND = [sys.executable, "-m", "pyNN_ifmem.cli"]
USUAL_BOARD = "tcp://127.0.0.1:50001"


def start_board(words, stack):
    """On a free port, so that nothing else on this machine is ever addressed."""
    board = subprocess.Popen([*COMMAND, *words, "--port=0", "--json"], stdout=subprocess.PIPE)
    stack.enter_context(board)
    stack.callback(board.kill)
    return json.loads(board.stdout.readline())["address"]


def follow(page):
    names, address = {"__name__": "manual"}, "tcp://no board was started"
    blocks = re.findall(r"```(python|sh)\n(.*?)```", Path(page).read_text("utf-8"), re.DOTALL)
    with ExitStack() as stack:
        for language, block in blocks:
            block = block.replace(USUAL_BOARD, address)
            if language == "python" and (file := re.match(r"# (\w+\.py)\n", block)):
                Path(file[1]).write_text(block, "utf-8")
            elif language == "python":
                exec(compile(block, str(page), "exec"), names)
            for line in block.splitlines() if language == "sh" else []:
                program, *words = shlex.split(line, comments=True)
                if program == "ifmem" and words[0] == "board":
                    address = start_board(words, stack)
                elif program == "ifmem":
                    status = subprocess.run([*COMMAND, *words]).returncode
                    assert status == ("exits with 1" in line), f"{line} gave the status {status}"
                else:
                    assert program in ("make", "pip", "source"), f"{line} cannot be tested"


if __name__ == "__main__":
    follow(sys.argv[1])
