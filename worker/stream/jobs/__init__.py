"""Job processes: a pool of them, and the limits of their memory and scratch disk."""
