"""What every part of the worker may use: errors, logs, text, JSON fields and resources."""
