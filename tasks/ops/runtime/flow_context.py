"""Tell whether Prefect is running this code, without the seconds that it takes to import."""

import sys
from uuid import UUID


def current_flow_run() -> UUID | None:
    if "prefect" not in sys.modules:
        return None
    from prefect.context import FlowRunContext

    context = FlowRunContext.get()
    return context.flow_run.id if context and context.flow_run else None
