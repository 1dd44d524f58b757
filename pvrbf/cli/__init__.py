"""The `pvrbf` command. Nothing heavy is imported until the arguments have been understood."""

import os
import sys
import warnings
from collections.abc import Sequence

from pvrbf.cli.arguments import in_shell_words, parse
from pvrbf.cli.process import streamline
from pvrbf.runtime.errors import RBFWarning, SolveError

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0, 1 for a failure, 2 for wrong usage, and 130 after Ctrl-C.

    Without `argv` it takes the process's arguments, and the process for its own.
    """
    if hasattr(sys.stdout, "reconfigure"):  # a column's name may lie outside the terminal's code page
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments = parse(sys.argv[1:] if argv is None else argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if argv is None:
        streamline(arguments)
    said: set[str] = set()

    def tell(kind: str, message: object) -> None:
        line = f"pvrbf: {kind}: {in_shell_words(' '.join(str(message).split()), vars(arguments))}"
        if line not in said:
            said.add(line)
            print(line, file=sys.stderr)

    with warnings.catch_warnings(action="default", category=RBFWarning):
        warnings.showwarning = lambda message, *_, **__: tell("warning", message)
        try:
            from pvrbf.cli import commands

            print("\n".join(getattr(commands, arguments.command)(arguments)), flush=True)
        except KeyboardInterrupt:
            tell("error", "interrupted.")
            return 130
        except BrokenPipeError:  # as in `pvrbf info FILE | head`; Python would try to flush again at exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except Exception as error:
            if arguments.traceback:
                raise
            foreseen = isinstance(error, ValueError | TypeError | OSError | ImportError | SolveError)
            tell("error", error if foreseen else f"{error!r}. --traceback shows where it arose.")
            return 1
    return 0
