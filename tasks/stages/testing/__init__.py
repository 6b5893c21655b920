"""What the last stage tests a model on: a table of rows, a table's parts, and the latest rows."""
