"""What a run stands on: its home, its servers, and how its tasks are run.

In: settings from the environment.
Out: a home, servers, and tasks that retry.
Imports: nothing else in `tasks`.
"""
