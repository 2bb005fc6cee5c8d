"""The equation, its boundaries, the measurements and the coefficient, as plain data."""
