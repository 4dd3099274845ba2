"""Fault detection and trust. Its detectors return decisions, and never write the state or the covariance."""
