"""The failure that is shown to the user without a traceback."""


class BenchError(Exception):
    """Its message names what is wrong, the values involved and a remedy."""
