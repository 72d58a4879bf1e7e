"""Running the command in this process, and a model whose answer is known in closed form."""

import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from pollchain.app import run

COMMAND = [sys.executable, "-m", "pollchain"]

VACATIONS = """
[[queue]]
arrival_rate = 0.3
service = { dist = "exponential", mean = 1.0 }
switchover = { dist = "exponential", mean = 0.5 }
"""


def vacation_wait(rate=0.3, vacation=0.5):
    """The mean wait in VACATIONS, an M/M/1 queue with multiple vacations."""
    return rate / (1 - rate) + vacation


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(word):
            raise ValueError(f"{word} is not JSON")

        return json.loads(self.out, parse_constant=refuse)


def pollchain(*arguments):
    out, err = io.TextIOWrapper(io.BytesIO(), encoding="utf-8"), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        status = run([str(argument) for argument in arguments])
    out.seek(0)
    return Ran(status, out.read(), err.getvalue())


def saved(folder, text=VACATIONS, name="model.toml"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name
