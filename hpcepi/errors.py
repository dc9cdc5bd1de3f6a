"""The ways in which a call can fail on purpose."""

import errno

FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)  # the ways in which a disk has no room


class HpcepiError(Exception):
    """A failure whose message says all that the user needs. The command exits with `exit_status`."""

    exit_status = 1


class InputError(HpcepiError, ValueError):
    """Bad input or options. The message gives the value, the rule and the remedy."""

    exit_status = 2


class DamagedRunError(HpcepiError):
    """A stored object is missing or fails its checksum."""


class StoppedError(HpcepiError):
    """The run stopped early and can be resumed."""

    exit_status = 75


class HpcepiWarning(UserWarning):
    """The run goes on, but its result may not be what was meant."""
