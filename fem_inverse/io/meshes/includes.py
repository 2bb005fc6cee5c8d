"""Find the file that a deck includes."""

from pathlib import Path

from ...errors import InputError, quoted


def find_included(name: str, chain: tuple[Path, ...]) -> Path:
    """Return the path of an included file. `chain` leads from the main deck to the file that gives the name.

    A relative name counts from the main deck, where a solver would run, or else from the file that gives it. A file
    from another computer's folders may lie beside the deck.
    """
    written = Path(name.replace("\\", "/"))
    places = [chain[0].parent / written, chain[-1].parent / written, chain[0].parent / written.name]
    path = next((place for place in places if place.exists()), None)
    if path is None:
        raise InputError(f"the file {quoted(name)} is missing; put it beside the deck")
    if any(path.samefile(file) for file in chain):
        raise InputError(f"the file {quoted(name)} includes itself")
    return path
