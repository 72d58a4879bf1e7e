"""``pollchain example``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument

from pollchain import console, tables


def example(name: Annotated[str, Argument(metavar="NAME", help="Leave it out for the list.")] = "") -> None:
    """Print a commented model file to start from."""
    from models.files.names import chosen

    texts = {path.stem: path.read_text(encoding="utf-8") for path in sorted(_model_files())}
    if name:
        console.show_file(texts[chosen("example", name.removesuffix(".toml"), texts)])
    else:
        rows = ([stem, text.partition("\n")[0].removeprefix("# ")] for stem, text in texts.items())
        tables.show_table(["name", "system"], rows)


def _model_files() -> list[Path]:
    """They are kept once, in the checkout's examples/, and a wheel installs them as data files."""
    from importlib import metadata

    checkout = Path(__file__).parents[2]
    if (checkout / "pyproject.toml").exists():
        return list(checkout.glob("examples/*.toml"))
    return [Path(str(file.locate())) for file in metadata.files("pollchain") or () if file.match("examples/*.toml")]
