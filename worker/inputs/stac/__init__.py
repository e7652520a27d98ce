"""Messages and Items, in and out. Pure functions: nothing here opens a file or a connection."""
