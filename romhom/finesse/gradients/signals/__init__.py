"""Derivatives of the detectors that read signals and quantum noise, at many frequencies."""
