"""The errors that reach a user. Each is one sentence, and decides the exit status."""


class QospfError(Exception):
    """Something was refused or has failed."""

    exit_status = 1


class InputError(QospfError):
    """A file or an argument is wrong. Nothing has been changed."""

    exit_status = 2
