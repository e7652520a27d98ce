"""Results once they are stored: their Collection, one table of them all, and a map."""
