"""The `simstudy` command. It imports a command's libraries only once that command is chosen."""

import errno
import gc
import io
import logging
import os
import sys
from importlib import import_module

from simstudy.cli.scheduler import Terminated, stopping_at_signals
from simstudy.errors import InputError, NoResult, NotVerified, Stopped, choice
from simstudy.version import __version__

# The commands, in the order of the help. Each is a module of this folder with SUMMARY, EXAMPLE and
# main(command, arguments). A module imports its libraries inside main(), so that the help appears at once.
COMMANDS = (
    "list",
    "reproduce",
    "figure",
    "init",
    "run",
    "plot",
    "table",
    "report",
    "status",
    "drop",
    "merge",
    "verify",
    "archive",
    "smooth",
)
_RESUMABLE = ("reproduce", "figure", "run")
_RESUME = "What was finished is stored, and the same command resumes it."


def main() -> None:
    # Imports and figures make many objects and little garbage; looking for it less often saves a third of their time.
    gc.set_threshold(200_000)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        # On Windows, output to a file or a pipe is in a code page such as cp1252, which has no δ.
        sys.stdout.reconfigure(errors="backslashreplace")
    status = dispatch(sys.argv[1:])
    gc.freeze()
    sys.exit(status)


def dispatch(arguments: list[str]) -> int:
    """Run a command, and return its exit status: 2 for bad input, 1 for other failures, 128 + a signal's number."""
    command, *rest = arguments or ["--help"]
    if command in ("-V", "--version"):
        print(f"simstudy {__version__}")
        return 0
    if command in ("-h", "--help", "help"):
        print(_help())
        return 0
    log = logging.getLogger("simstudy")
    log.handlers, log.propagate = [logging.StreamHandler()], False
    log.setLevel(logging.INFO)
    resume = f" {_RESUME}" if command in _RESUMABLE else ""
    try:
        with stopping_at_signals(advice=resume):
            import_module(f"simstudy.cli.{choice('command', command, COMMANDS)}").main(command, rest)
        sys.stdout.flush()
    except InputError as error:
        return _fail(f"Error: {error}", 2)
    except Stopped as error:
        return _fail(f"Error: {error}{resume}", 1)
    except (NoResult, NotVerified) as error:
        return _fail(f"Error: {error}", 1)
    except Terminated as signal:
        return signal.exit_status
    except KeyboardInterrupt:
        return _fail(f"Interrupted.{resume}", 130)
    except MemoryError:
        return _fail("Error: out of memory. Use fewer workers, or less data.", 1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # the reader, such as head, has seen enough
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        advice = f"Free some disk space.{resume}" if full else "Check the path and its permissions."
        return _fail(f"Error: {error.strerror or error}{f' ({error.filename})' if error.filename else ''}. {advice}", 1)
    return 0


def _help() -> str:
    lines = [
        "usage: simstudy COMMAND [ARGUMENTS]",
        "",
        "Run and reproduce simulation studies, and smooth your own data.",
        "",
    ]
    for name in COMMANDS:
        module = import_module(f"simstudy.cli.{name}")
        lines.append(f"  {name:<11}{module.SUMMARY}")
        lines.append(f"  {'':<11}  $ {module.EXAMPLE}")
    lines += ["", "`simstudy COMMAND --help` says more about a command, and `simstudy --version` gives the version."]
    return "\n".join(lines)


def _fail(message: str, status: int) -> int:
    print(message, file=sys.stderr)
    return status
