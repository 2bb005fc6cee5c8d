"""The problem as frozen, checked data: the equation, its boundaries, the measurements and the coefficient."""
