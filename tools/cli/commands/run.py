"""`plutocell run`."""

import contextlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..app import EXIT_FAILED, EXIT_INTERRUPTED
from ..options import Config, Json, Out, Overrides, print_json, stdout_to_stderr

if TYPE_CHECKING:
    from ...running import Job


def command(
    config: Config = "loopback",
    overrides: Overrides = None,
    frames: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Run for this many frames.")
    ] = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Run a cell, print its results and keep them in a directory.

    Ctrl-C ends the run early and keeps what it has. The exit status is 1 if the run fails, or if
    it misses what the scenario lists under `expect`.
    """
    from ...running import run_whole_cell

    run_and_report(run_whole_cell, config, overrides, frames, out, as_json)


def run_and_report(
    job: "Job",
    config: str,
    overrides: list[str] | None,
    frames: int | None,
    out: Path | None,
    as_json: bool,
) -> None:
    from ...results.directory import new_directory
    from ...results.text import print_summary
    from ...running import label_of, resolve, run_into

    scenario = resolve(config, overrides or (), frames)
    directory = new_directory(out, label_of(config))
    try:
        with stdout_to_stderr(as_json):
            summary = run_into(job, scenario, directory)
    finally:
        if out is None:
            with contextlib.suppress(OSError):
                directory.rmdir()  # only if nothing was ever put in it
    if as_json:
        print_json(summary)
        _explain_failure(summary)
    else:
        print_summary(summary)
    print(f"\nResults are in {directory}", file=sys.stderr if as_json else sys.stdout)
    if not summary["passed"]:
        raise typer.Exit(EXIT_INTERRUPTED if summary["outcome"] == "interrupted" else EXIT_FAILED)


def _explain_failure(summary: dict[str, Any]) -> None:
    """A CI log should say why a step failed, even when the JSON went to a file."""
    from ...results.findings import verdict

    if summary["error"]:
        print(f"error: {summary['error']}", file=sys.stderr)
    for result in summary["expectations"]:
        if not result["met"]:
            print(verdict(result), file=sys.stderr)
