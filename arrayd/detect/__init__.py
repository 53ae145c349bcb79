"""Sensor quality, beams and measured detections."""
