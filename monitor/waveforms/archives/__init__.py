"""Samples by channel and time: files, SDS, FDSN dataselect and the rolling buffer."""
