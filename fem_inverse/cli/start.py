"""example and init: two ways to a first problem file."""

import os
from argparse import Namespace

from ..errors import InputError
from ..examples import EXAMPLES, write_example
from ..io.output.folder import Output
from ..io.template import problem_template
from .terminal import say, say_pairs


def example(options: Namespace) -> None:
    if options.name is None:
        say("Write one with: fem-inverse example NAME DIR")
        say_pairs({name: entry.description for name, entry in EXAMPLES.items()})
        return
    if options.folder is None:
        raise InputError(f"name a folder too, as in: fem-inverse example {options.name} demo")
    write_example(options.name, options.folder)
    say(f"Written. The data were simulated for {EXAMPLES[options.name].truth}. To recover it:")
    say(f"  fem-inverse reconstruct {options.folder / 'problem.toml'} --out {options.folder / 'out'}")


def init(options: Namespace) -> None:
    if os.path.lexists(options.out):
        raise InputError(f"{options.out} exists already; name another file with --out")
    text = problem_template(options.mesh, options.data, options.out.parent)
    with Output(options.out.parent, "start") as output, output.adding() as stage:
        (stage / options.out.name).write_text(text, encoding="utf-8")
    say(f"Wrote {options.out}. Settle the lines marked EDIT, then run: fem-inverse check {options.out}")
