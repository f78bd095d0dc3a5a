"""Runs over a span that is already on record: a backfill, some files, a calibration."""
