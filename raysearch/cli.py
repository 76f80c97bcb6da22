"""The command line: a thin layer over the public functions."""

import contextlib
import json
import logging
import os
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import raysearch
from raysearch.errors import InputError, RaysearchError
from raysearch.runtime.environment import ONE_THREAD
from raysearch.runtime.signals import held_signals
from raysearch.uris import without_credentials

FAILED = 1
BAD_INPUT = 2
STOPPED = 75

app = typer.Typer(
    help="Finite-sample confidence regions for incomplete models, computed on Ray.",
    epilog="Exit codes: 0 finished, 75 stopped and resumable, 2 bad input, 1 failed.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Job = Annotated[str, typer.Argument(help="A job file.", metavar="JOB")]
Run = Annotated[str, typer.Argument(help="A run folder or URI.", metavar="RUN")]
Out = Annotated[str | None, typer.Option(help="Folder or URI for the results. Default: runs/NAME for NAME.toml.")]
Address = Annotated[str | None, typer.Option(help="A Ray cluster's host:port, 'auto', or 'local' for a private one.")]
Workers = Annotated[int | None, typer.Option(help="Use at most this many CPUs.")]
TimeLimit = Annotated[str | None, typer.Option(help="Stop cleanly after, say, 90s, 45m or 2h.")]
Overrides = Annotated[list[str] | None, typer.Option("--set", help="Override a key: section.key=value.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(raysearch.__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


def _run_resumably(work: Callable[[], Any], as_json: bool = False) -> None:
    """After any stop, print what there is, and exit with a code that says so."""
    with held_signals(reports_stops=True):
        with contextlib.redirect_stdout(sys.stderr if as_json else sys.stdout):  # a user's model may print
            result = work()
        print(json.dumps(result.to_dict()) if as_json else result)
    if result.state != "finished":
        command = shlex.join(["raysearch", *sys.argv[1:]])
        command = command if command == without_credentials(command) else "run the same command again"
        print("To resume:", command, file=sys.stderr if as_json else sys.stdout)
        raise typer.Exit(STOPPED)


@app.command()
def run(
    job: Job,
    out: Out = None,
    address: Address = None,
    workers: Workers = None,
    time_limit: TimeLimit = None,
    overrides: Overrides = None,
) -> None:
    """Search for the confidence region, or resume the search."""
    _run_resumably(
        lambda: raysearch.run(
            job, out, overrides=overrides or (), address=address, workers=workers, time_limit=time_limit
        )
    )


@app.command()
def estimate(
    job: Job,
    as_json: AsJson = False,
    out: Annotated[str | None, typer.Option(help="A folder or URI to keep the work in. None is needed.")] = None,
    address: Address = None,
    workers: Workers = None,
    time_limit: TimeLimit = None,
    overrides: Overrides = None,
) -> None:
    """Find the best fit, with large-sample intervals."""
    _run_resumably(
        lambda: raysearch.estimate(
            job, out, overrides=overrides or (), address=address, workers=workers, time_limit=time_limit
        ),
        as_json,
    )


@app.command()
def test(
    job: Job,
    theta: Annotated[list[str] | None, typer.Option(help="name=value; the rest take their start values.")] = None,
    others_free: Annotated[bool, typer.Option("--others-free", help="Test one --theta, with the rest free.")] = False,
    as_json: AsJson = False,
    address: Address = None,
    workers: Workers = None,
    overrides: Overrides = None,
) -> None:
    """Test one parameter value."""
    values: dict[str, Any] = {}
    for item in theta or []:
        name, equals, value = item.partition("=")
        if not equals:
            raise InputError(f"Cannot read --theta {item}. Write it as name=value.")
        values[name.strip()] = value
    if others_free and len(values) != 1:
        raise InputError("--others-free tests one parameter's value. Give exactly one --theta name=value.")
    options: dict[str, Any] = {"overrides": overrides or (), "address": address, "workers": workers}
    result: raysearch.TestResult | raysearch.ValueTest
    with contextlib.redirect_stdout(sys.stderr):  # a user's model may print
        if others_free:
            (name,) = values
            result = raysearch.p_value_of(job, name, values[name], **options)
        else:
            result = raysearch.test(job, values, **options)
    print(json.dumps(result.to_dict()) if as_json else result)


@app.command()
def show(run: Run, as_json: AsJson = False) -> None:
    """Print a run's state and intervals, even while it is going, or a stored estimate."""
    result = raysearch.load(run)
    print(json.dumps(result.to_dict()) if as_json else result)


@app.command()
def report(
    run: Run, out: Annotated[str | None, typer.Option(help="Folder to write to. Default: the run's.")] = None
) -> None:
    """Write one HTML page, and the table as LaTeX and CSV."""
    for path in raysearch.Region(run).report(out):
        print(path)


@app.command()
def check(job: Job, overrides: Overrides = None) -> None:
    """Validate a job and its data, and estimate CPU time and memory."""
    from raysearch.commands.checkup import check_problem
    from raysearch.problem import Problem

    print(check_problem(Problem(job, None, overrides or ()), print).costs_text())


@app.command()
def init(
    example: Annotated[
        str, typer.Argument(help="stores, entry, carriers, airline, interval, bracket, consideration, peers or custom.")
    ],
    directory: Annotated[Path, typer.Argument(metavar="[DIR]")] = Path(),
) -> None:
    """Write a commented job and simulated data that run at once."""
    from raysearch.examples import write_example

    print("Wrote", ", ".join(map(str, write_example(example, directory))))
    print("Next: raysearch run", shlex.quote(str(directory / "job.toml")))


@app.command()
def study(
    file: Annotated[str, typer.Argument(help="A study file.", metavar="FILE")],
    out: Out = None,
    address: Address = None,
    workers: Workers = None,
    time_limit: TimeLimit = None,
    overrides: Overrides = None,
) -> None:
    """Measure coverage and power by simulation, or resume the study."""
    _run_resumably(
        lambda: raysearch.run_study(
            file, out, overrides=overrides or (), address=address, workers=workers, time_limit=time_limit
        )
    )


@app.command("runtime-env")
def runtime_env(
    install: Annotated[bool, typer.Option(help="Have Ray install the dependencies on each node.")] = True,
    pip: Annotated[list[str] | None, typer.Option(help="A further package that your model needs.")] = None,
    wheels: Annotated[str | None, typer.Option(help="A folder of wheels on every node, to use for the index.")] = None,
    requirements: Annotated[bool, typer.Option("--requirements", help="Print only the packages, for pip.")] = False,
) -> None:
    """Print the value for `ray job submit --runtime-env-json`."""
    from raysearch.runtime.environment import pinned_requirements, runtime_environment

    if requirements:
        print(*pinned_requirements(), *(pip or ()), sep="\n")
    else:
        print(json.dumps(runtime_environment(install, tuple(pip or ()), wheels)))


class _ToStderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, since the progress bar takes over standard error while it shows.
        print(record.getMessage(), file=sys.stderr, flush=True)


def main() -> None:
    """Run the command line, and turn raysearch's errors into a message and an exit code."""
    os.environ |= ONE_THREAD
    log = logging.getLogger("raysearch")
    log.handlers = [_ToStderr()]
    log.propagate = False
    log.setLevel(logging.INFO)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        app(prog_name="raysearch")
    except RaysearchError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
