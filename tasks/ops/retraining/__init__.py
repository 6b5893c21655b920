"""Judge a challenger against the champion.

In: a challenger's stages, and the champion's run.
Out: a verdict.
Imports: the stages and below.
"""
