"""The reconstruction methods, over one record of iterates and one result type."""
