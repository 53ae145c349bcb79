"""Sensor quality: faulty sensors and glitches are left out before anything is detected."""

from arrayd.detect.quality.watch import SensorWatch

__all__ = ["SensorWatch"]
