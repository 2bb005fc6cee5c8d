"""The observation curve: this package finds one, checks its least slope kappa, and inverts g along it."""
