"""Takes each sample past the detectors, and has the estimator act on what they decide."""
