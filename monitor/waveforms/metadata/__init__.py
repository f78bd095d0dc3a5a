"""Stations, sensors and channels, and the files and services that describe them."""
