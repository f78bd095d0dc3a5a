"""Backups and housekeeping."""
