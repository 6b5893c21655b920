"""The Prefect task that every stage is made of."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from prefect import Task, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State, TaskRun

from tasks.ops.runtime.faults import RETRY_DELAYS, may_pass
from tasks.ops.runtime.history import current_flow_run, expect_this_task
from tasks.ops.runtime.withholding import cells_withheld

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


def step(function: Callable[Parameters, Result]) -> Task[Parameters, Result]:
    """A task that retries passing faults. Caching is the store's job: it checks what it reuses."""

    @wraps(function)
    def noted(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        expect_this_task()
        with cells_withheld() if current_flow_run() else nullcontext():
            return function(*args, **kwargs)

    return task(
        noted,
        name=function.__name__.replace("_", "-"),
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(RETRY_DELAYS),
        retry_delay_seconds=RETRY_DELAYS,
        retry_condition_fn=_worth_retrying,
    )  # type: ignore[call-overload]


def _worth_retrying(task: Any, task_run: TaskRun, state: State) -> bool:
    error = state.result(raise_on_failure=False)
    return isinstance(error, BaseException) and may_pass(error)
