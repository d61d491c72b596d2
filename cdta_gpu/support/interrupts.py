"""Ctrl-C that arrives in disguise."""


def raise_if_interrupted(error: BaseException | None) -> None:
    """A library that is loading can turn Ctrl-C into an ImportError, or into any other error."""
    while error:
        if isinstance(error, KeyboardInterrupt):
            raise error
        error = error.__cause__ or error.__context__
