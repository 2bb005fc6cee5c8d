"""Write to output folders so that no file of the user's is destroyed and no two runs are mixed."""
