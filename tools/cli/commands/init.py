"""`plutocell init`."""

import shlex
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from ....configs.errors import InputError

_SOURCES = {
    "scenario.yaml": "plutocell.tools.cli.starter",
    "my_policy.py": "plutocell.tools.cli.starter",
    "scenario.schema.json": "plutocell.configs",
}


def command(
    directory: Annotated[
        Path, typer.Argument(metavar="DIR", help="Where to write them. It is made if need be.")
    ] = Path(),
) -> None:
    """Write a commented scenario and a policy to start from."""
    if taken := [str(directory / name) for name in _SOURCES if (directory / name).exists()]:
        raise InputError(f"would overwrite {', '.join(taken)}; choose another directory")
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot create {directory}: {error.strerror}") from None
    for name, package in _SOURCES.items():
        with (directory / name).open("xb") as file:
            file.write((files(package) / name).read_bytes())
        print(f"Wrote {directory / name}")
    print(f"Next: plutocell run {shlex.quote(str(directory / 'scenario.yaml'))}")
