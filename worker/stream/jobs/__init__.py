"""Job processes: a pool of them, what they use, and the limits of their memory and scratch disk."""
