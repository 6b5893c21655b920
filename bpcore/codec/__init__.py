"""Stored classes to JSON and arrays, and back: the model file, and what `pickle` is given.

In: a frozen dataclass marked `@stored`.
Out: bytes that any later release reads.
Imports: `errors`.
"""
