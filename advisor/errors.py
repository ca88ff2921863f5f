"""Errors whose message is meant for the user: what was found, what is needed, what to do."""


class AdvisorError(Exception):
    """The job could not be done: the server, a privilege, a lock."""

    exit_code = 3


class InputError(AdvisorError):
    """A file, an option or a setting is wrong."""

    exit_code = 2


class BusyError(AdvisorError):
    """Others held a lock for longer than the advisor may wait. A later try can succeed."""
