"""The commands `example` and `init`: two ways to a first problem file."""

import os
import sys
from argparse import Namespace
from contextlib import suppress
from importlib import import_module

from ..errors import InputError
from ..examples import EXAMPLES, write_example
from ..io.draft import draft
from ..io.draft.answers import Question
from ..io.output.folder import Output
from ..io.problem_file import UNDECIDED, undecided_in
from .terminal import printable, say, say_pairs, shell_command

END_OF_INPUT = "Ctrl-Z" if sys.platform == "win32" else "Ctrl-D"


def example(options: Namespace) -> None:
    """Write an example into a folder, or list the examples if none is named."""
    if options.name is None:
        say("Write one with: fem-inverse example NAME DIR")
        say_pairs({name: entry.description for name, entry in EXAMPLES.items()})
        return
    if options.folder is None:
        raise InputError(f"name a folder too, as in: {shell_command('example', options.name, 'demo')}")
    write_example(options.name, options.folder)
    say(f"Written. The data were simulated for {EXAMPLES[options.name].truth}. To recover it:")
    say(f"  {shell_command('reconstruct', options.folder / 'problem.toml', '--out', options.folder / 'out')}")


def init(options: Namespace) -> None:
    """Draft a problem file for a data file. On a terminal, ask for what the data do not tell."""
    if os.path.lexists(options.out):
        raise InputError(f"{options.out} exists already; name another file with --out")
    is_interactive = not options.quiet and sys.stdin is not None and sys.stdin.isatty() and sys.stdout.isatty()
    ask = _Interview() if is_interactive else _leave_unanswered
    text = draft(options.mesh, options.data, options.out.parent, ask)
    with Output(options.out.parent, "start") as output, output.adding() as stage:
        (stage / options.out.name).write_text(text, encoding="utf-8")
    instruction = 'Replace each "?" in it, and then run:' if undecided_in(text) else "Now run:"
    say(f"Wrote {options.out}. {instruction}")
    say(f"  {shell_command('check', options.out)}")


def _leave_unanswered(question: Question) -> str | None:
    return None


class _Interview:
    """Asks the questions of `init` on the terminal. After the end of the input, it asks no more."""

    def __init__(self) -> None:
        self.has_begun = False
        self.has_ended = False

    def __call__(self, question: Question) -> str | None:
        """Ask until the answer can be read, and return it. Return None if the user leaves it for later."""
        if self.has_ended:
            return None
        if not self.has_begun:
            self._introduce()
        say()
        say(question.text)
        prompt = f"[{question.default}] > " if question.default else "> "
        while True:
            try:
                answer = input(printable(prompt, sys.stdout)).strip() or question.default
                return question.read(answer) if answer not in ("", UNDECIDED) else None
            except (InputError, UnicodeDecodeError) as error:
                say(f"  {error}")
            except KeyboardInterrupt:
                say()
                raise
            except EOFError:
                say()
                self.has_ended = True
                return None

    def _introduce(self) -> None:
        # Importing readline gives `input` the arrow keys. Windows lacks the module, and does not need it.
        with suppress(ImportError):
            import_module("readline")
        say('The file does not tell all. Enter takes the answer in brackets, or leaves a "?" for later.')
        say(f"{END_OF_INPUT} leaves the rest for later, and Ctrl-C writes nothing.")
        self.has_begun = True
