"""Job processes: a pool of them, the calls that they run, and their memory and scratch disk."""
