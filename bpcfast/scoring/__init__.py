"""Capture, per-pattern statistics, score, verdict; and the calibration that sets them up."""
