"""Sensor quality: faulty sensors and glitches are left out before anything is detected."""

from arrayd.detect.quality.control import QualityControl

__all__ = ["QualityControl"]
