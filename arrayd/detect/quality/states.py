"""What can be the matter with a sensor. Every state past NO_DATA is left out.

These are plain integers, since kernels read them and NumPy is slow with enumerations.
"""

NAMES = (
    "ok",
    "no_data",
    "dead",
    "clipped",
    "spiking",
    "noisy",
    "mis_scaled",
    "reversed",
    "mistimed",
    "excluded",
)
OK, NO_DATA, DEAD, CLIPPED, SPIKING, NOISY, MIS_SCALED, REVERSED, MISTIMED, EXCLUDED = range(10)
UNDECIDED = -1
