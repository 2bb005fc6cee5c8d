"""The seconds of the whole command `reconstruct`, with and without pictures:  python benchmarks/pictures.py [RUNS]"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

EXAMPLES = {"rod": "1-d", "pipe": "2-d", "block": "3-d"}
RUNS = 5


def seconds(*words):
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "fem_inverse", *words, "--quiet"], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def medians(name, folder, runs):
    """In turns, so that a change in the machine's load tells on both alike."""
    seconds("example", name, folder)
    solve = ["reconstruct", folder / "problem.toml", "--out"]
    seconds(*solve, folder / "first")  # fills the caches of fonts, shaders and compiled code
    if not (folder / "first" / "fields.png").exists():
        sys.exit("fields.png was not drawn, so the times would flatter")
    pairs = [
        (seconds(*solve, folder / f"with-{run}"), seconds(*solve, folder / f"without-{run}", "--no-plots"))
        for run in range(runs)
    ]
    return map(median, zip(*pairs, strict=True))


def main(runs):
    print("| example | with pictures, s | without, s | ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for name, dimension in EXAMPLES.items():
            drawn, plain = medians(name, Path(scratch, name), runs)
            print(f"| `{name}`, {dimension} | {drawn:.2f} | {plain:.2f} | {drawn / plain:.2f} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else RUNS)
