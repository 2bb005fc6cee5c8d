"""example and init: two ways to a first problem file."""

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
from .terminal import command, printable, say, say_pairs

END_OF_INPUT = "Ctrl-Z" if sys.platform == "win32" else "Ctrl-D"


def example(options: Namespace) -> None:
    if options.name is None:
        say("Write one with: fem-inverse example NAME DIR")
        say_pairs({name: entry.description for name, entry in EXAMPLES.items()})
        return
    if options.folder is None:
        raise InputError(f"name a folder too, as in: {command('example', options.name, 'demo')}")
    write_example(options.name, options.folder)
    say(f"Written. The data were simulated for {EXAMPLES[options.name].truth}. To recover it:")
    say(f"  {command('reconstruct', options.folder / 'problem.toml', '--out', options.folder / 'out')}")


def init(options: Namespace) -> None:
    if os.path.lexists(options.out):
        raise InputError(f"{options.out} exists already; name another file with --out")
    is_attended = not options.quiet and sys.stdin is not None and sys.stdin.isatty() and sys.stdout.isatty()
    text = draft(options.mesh, options.data, options.out.parent, _Interview() if is_attended else lambda _: None)
    with Output(options.out.parent, "start") as output, output.adding() as stage:
        (stage / options.out.name).write_text(text, encoding="utf-8")
    say(f"Wrote {options.out}. " + ('Replace each "?" in it, and then run:' if undecided_in(text) else "Now run:"))
    say(f"  {command('check', options.out)}")


class _Interview:
    """Asks on the terminal, and again until the answer can be read."""

    has_begun = has_ended = False

    def __call__(self, question: Question) -> str | None:
        if not self.has_begun:
            with suppress(ImportError):  # Windows has none, and needs none
                import_module("readline")  # which gives `input` the arrow keys
            say('The file does not tell all. Enter takes the answer in brackets, or leaves a "?" for later.')
            say(f"{END_OF_INPUT} leaves the rest for later, and Ctrl-C writes nothing.")
            self.has_begun = True
        if not self.has_ended:
            say()
            say(question.text)
        while not self.has_ended:
            try:
                prompt = f"[{question.default}] > " if question.default else "> "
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
