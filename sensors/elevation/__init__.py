"""Reads elevation grids and geoid models from users' files."""
