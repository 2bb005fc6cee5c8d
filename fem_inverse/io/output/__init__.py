"""Output folders, in which no file of the user's is destroyed and no two runs are mixed."""
