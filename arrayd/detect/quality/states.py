"""What can be the matter with a sensor."""

from enum import IntEnum


class State(IntEnum):
    """Health messages give the name in lower case. Every state past NO_DATA is left out."""

    UNDECIDED = -1
    OK = 0
    NO_DATA = 1
    DEAD = 2
    CLIPPED = 3
    SPIKING = 4
    NOISY = 5
    MIS_SCALED = 6
    REVERSED = 7
    MISTIMED = 8
    EXCLUDED = 9
