"""Wait until the Prefect server has recorded a flow's tasks.

Task runs reach the server as events, in the background. A process that ends sooner loses them.
"""

import time
from collections import defaultdict
from uuid import UUID

from prefect import get_client
from prefect.client.schemas.filters import TaskRunFilter, TaskRunFilterId
from prefect.context import TaskRunContext

from tasks.ops.runtime.flow_context import current_flow_run
from tasks.ops.runtime.progress import announce

PATIENCE_SECONDS = 30
_PAGE = 200

_awaited: defaultdict[UUID | None, set[UUID]] = defaultdict(set)


def expect(task_run: UUID) -> None:
    _awaited[current_flow_run()].add(task_run)


def expect_this_task() -> None:
    if context := TaskRunContext.get():
        expect(context.task_run.id)


def settle() -> None:
    """Return once every expected task of this flow run is recorded as ended."""
    missing = _awaited.pop(current_flow_run(), set())
    deadline = time.monotonic() + PATIENCE_SECONDS
    with get_client(sync_client=True) as client:
        while missing and time.monotonic() < deadline:
            page = TaskRunFilter(id=TaskRunFilterId(any_=list(missing)[:_PAGE]))
            runs = client.read_task_runs(task_run_filter=page)
            if ended := {run.id for run in runs if run.state and run.state.is_final()}:
                missing -= ended
                deadline = time.monotonic() + PATIENCE_SECONDS
            else:
                time.sleep(0.1)
    if missing:
        announce(f"Prefect's history lacks {len(missing)} tasks. The results are not affected.")
