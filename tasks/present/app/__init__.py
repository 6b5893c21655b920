"""`bp app`: a page for one person at a time, and the same figures as JSON.

In: a model's name, URI or file.
Out: a FastAPI application. It keeps nothing that it is sent.
Imports: the registry, the standing notices, and the report's wording.
"""
