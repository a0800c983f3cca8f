"""The one exception that bad input raises."""


class InputError(ValueError):
    """An input cannot be used. The message names it, the cause and the remedy, on one line."""


def cause_of(error: BaseException) -> str:
    """The telling part of another library's message: ITK starts with a source file and an address."""
    if isinstance(error, OSError) and error.strerror:
        return error.strerror.lower()
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    if isinstance(error, RuntimeError) and lines:
        return lines[-1].split("ERROR: ")[-1].split("): ")[-1].rstrip(".")
    return lines[0].rstrip(".") if lines else type(error).__name__
