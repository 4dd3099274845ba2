"""The records and the arithmetic that the estimator, the detectors and the sources share."""
