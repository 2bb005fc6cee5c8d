"""Recover the coefficient a(u) in  capacity * u_t - div(a(u) grad u) = source  from measurements.

Describe an experiment as a `Problem`, or read one with `load_problem`; then `reconstruct` gives a `Result`.
"""

import lazy_loader

__version__ = "0.3.0"

# The public names are listed in __init__.pyi, and imported on first use, so that the command starts at once.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
