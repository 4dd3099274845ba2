"""The tables of a scenario that the filter reads. `navigation.Settings` holds them all."""
