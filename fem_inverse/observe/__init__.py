"""What an instrument reads from a solution, and its derivatives."""
