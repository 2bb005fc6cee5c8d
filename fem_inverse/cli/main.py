"""The arguments and the exit codes. Nothing heavy is imported until a command needs it, so --help answers at once."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from .. import __version__
from ..errors import ConvergenceError, InputError
from .signals import Terminated, raise_on_sigterm
from .terminal import warn

# The exit codes. The last three are 128 plus the number of a signal, as a shell reports them.
REFUSED = 2
NOT_CONVERGED = 3
INTERRUPTED = 130
BROKEN_PIPE = 141
TERMINATED = 143

METHOD_HELP = "auto, least-squares, fixed-point, trace-flux, trace-pde or trace-mixed"
COEFFICIENT_HELP = "a(u): an expression such as '1 + u^2', or a table with the columns u and a"


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of the command line, with one subparser for each command."""
    parser = argparse.ArgumentParser(
        prog="fem-inverse",
        description="Recover a(u) in u_t - div(a(u) grad u) = r from measurements.",
        epilog="Exit codes: 0 done, 2 input refused, 3 not converged. To begin: fem-inverse init interval LOG.csv",
    )
    parser.add_argument("--version", action="version", version=f"fem-inverse {__version__}")
    parser.add_argument("--no-plots", action="store_true", help="skip the pictures")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add_command(name: str, module: str, text: str) -> argparse.ArgumentParser:
        """Add a command, which the function `name` in this package's `module` carries out."""
        command = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        command.set_defaults(module=module, command=name)
        command.add_argument("--no-plots", action="store_true", default=argparse.SUPPRESS, help="skip the pictures")
        command.add_argument("--quiet", action="store_true", help="show no progress")
        return command

    command = add_command("reconstruct", "solve", "recover a(u) from one or more experiments on a material")
    command.add_argument("problems", nargs="+", type=Path, metavar="PROBLEM.toml")
    command.add_argument("--out", required=True, type=Path, metavar="DIR")
    command.add_argument("--method", metavar="NAME", help=METHOD_HELP)

    command = add_command("simulate", "solve", "solve the forward problem for a given a(u)")
    command.add_argument("problem", type=Path, metavar="PROBLEM.toml")
    command.add_argument("--coefficient", required=True, metavar="EXPRESSION_OR_CSV", help=COEFFICIENT_HELP)
    command.add_argument("--out", required=True, type=Path, metavar="DIR")

    command = add_command("check", "check", "show and draw what was read, and whether it makes physical sense")
    command.add_argument("problem", type=Path, metavar="PROBLEM.toml", help="a problem file, or a mesh alone")
    command.add_argument("--method", metavar="NAME", help=METHOD_HELP)
    command.add_argument(
        "--out", type=Path, default=Path(), metavar="DIR", help="where to draw its pictures (default: here)"
    )

    command = add_command("show", "solve", "open a result in a pyvista window")
    command.add_argument("folder", type=Path, metavar="DIR")

    command = add_command("example", "start", "list the examples, or write one out, ready to run")
    command.add_argument("name", nargs="?", metavar="NAME")
    command.add_argument("folder", nargs="?", type=Path, metavar="DIR")

    command = add_command("init", "start", "write a problem file for your data, asking for what they do not tell")
    command.add_argument("mesh", metavar="MESH", help="a mesh file, or interval, rectangle or box")
    command.add_argument("data", type=Path, metavar="DATA")
    command.add_argument("--out", type=Path, default=Path("problem.toml"), metavar="FILE", help="default: problem.toml")

    command = add_command(
        "study", "study", "repeat a simulated experiment over noise and settings, or reconstruct a folder of specimens"
    )
    command.add_argument("problem", type=Path, metavar="PROBLEM.toml|FOLDER")
    command.add_argument("--out", required=True, type=Path, metavar="DIR")
    command.add_argument("--coefficient", metavar="EXPRESSION_OR_CSV", help="the assumed " + COEFFICIENT_HELP)
    command.add_argument(
        "--noise",
        nargs="+",
        type=float,
        metavar="SHARE",
        help="of the root mean square change of u (default: 0.001 0.01)",
    )
    command.add_argument("--draws", type=int, metavar="N", help="of the noise, for each setting (default: 10)")
    command.add_argument("--flaws", action="store_true", help="give each simulated rig some of the usual flaws")
    command.add_argument("--final-times", nargs="+", type=float, metavar="T", help="default: the problem's own")
    command.add_argument("--methods", "--method", nargs="+", metavar="NAME", help=METHOD_HELP)
    command.add_argument("--seed", type=int, default=0, metavar="N")
    runner = command.add_mutually_exclusive_group()
    runner.add_argument("--workers", type=int, metavar="N", help="local processes (default: one for each core)")
    runner.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code. An error that the user can mend is printed without a traceback."""
    options = build_parser().parse_args(arguments)
    try:
        with raise_on_sigterm():
            module = import_module(f".{options.module}", __package__)
            run_command = getattr(module, options.command)
            return run_command(options) or 0
    except InputError as error:
        warn(f"error: {error}")
        return REFUSED
    except ConvergenceError as error:
        warn(f"error: {error}")
        return NOT_CONVERGED
    except MemoryError:
        warn("error: out of memory; use a coarser mesh or fewer data")
        return REFUSED
    except BrokenPipeError:  # whoever read the summary has gone, as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except OSError as error:
        warn(f"error: {error.filename or 'a file'}: {error.strerror or error}")
        return REFUSED
    except KeyboardInterrupt:
        warn("interrupted")
        return INTERRUPTED
    except Terminated:
        warn("terminated")
        return TERMINATED
