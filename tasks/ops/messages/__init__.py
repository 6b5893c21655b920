"""Tell the operator what needs them, once, where BP_NOTIFY says.

In: events and standing problems, in sentences that hold no rows.
Out: messages, and a record of what has been told.
Imports: `runtime`.
"""
