"""The observation operator H: what an instrument reads from a solution, and its derivatives."""
