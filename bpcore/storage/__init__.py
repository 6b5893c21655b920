"""Stored formats, none of which uses pickle."""
