"""Figures of a catalogue, and of one window."""
