"""Waveform files of any format."""
