"""Score a file, or a folder of parts, with a stored model."""
