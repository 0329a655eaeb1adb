"""What there is to note about a cell."""

from enum import IntFlag


class Status(IntFlag):
    """Bits of the `status` output. They are stored in cubes, so their values never change.

    Example:
        >>> solvers.Status(3).names()
        ['declining', 'immortal']
    """

    declining = 1
    immortal = 2
    accelerating = 4
    edge_limited = 8
    invalid = 16
    not_converged = 32
    pending = 64
    kink = 128
    undefined = 256
    unproven = 512
    collapsing = 1024

    def names(self) -> list[str]:
        """The flags that are set."""
        return [str(flag.name) for flag in self]
