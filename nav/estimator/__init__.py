"""Predicts, updates and resets. Nothing else writes the state or the covariance."""
