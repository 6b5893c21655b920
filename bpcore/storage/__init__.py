"""The loader that MLflow calls. Logged models name `pyfunc`, so it never moves.

In: a logged model's folder.
Out: a model that scores requests.
Imports: the public classes and below.
"""
