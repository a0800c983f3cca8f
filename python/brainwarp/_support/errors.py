"""The one exception that bad input raises."""


class InputError(ValueError):
    """An input cannot be used: a file, an image, points, a transform or a setting.

    The message names the input, the cause and the remedy, on one line. A registration that runs but goes wrong raises
    nothing: its result's `verdict` says so.

    Example:
        >>> try:
        ...     bw.Points([1, 2, 3])
        ... except bw.InputError as error:
        ...     print(error)
        The points have the shape (3,). Give an N × D array, and N names or none.
    """


def cause_of(error: BaseException) -> str:
    """The telling part of another library's message, to be quoted in one of ours."""
    if isinstance(error, OSError) and error.strerror:
        return error.strerror.lower()
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    if not lines:
        return type(error).__name__
    if isinstance(error, RuntimeError):
        # ITK names a source file first, and ends with "ITK ERROR: Class(address): the cause."
        after_label = lines[-1].split("ERROR: ")[-1]
        after_address = after_label.split("): ")[-1]
        return after_address.rstrip(".")
    return lines[0].rstrip(".")
