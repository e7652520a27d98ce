import testbed.__main__  # noqa: F401
