"""What every stage is made of: a Prefect task within a flow, and a plain call outside one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, Generic, ParamSpec, TypeVar

from tasks.ops.runtime.faults import RETRY_DELAYS, may_pass, patient
from tasks.ops.runtime.flow_context import current_flow_run
from tasks.ops.runtime.withholding import cells_withheld, restore

if TYPE_CHECKING:
    from prefect import Task
    from prefect.client.schemas.objects import State, TaskRun

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_is_tracked = ContextVar("is_tracked", default=False)


class Step(Generic[Parameters, Result]):
    """It retries passing faults. Caching is the store's job: it checks what it reuses."""

    def __init__(self, fn: Callable[Parameters, Result]) -> None:
        self.fn = fn

    def __call__(self, *args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        if current_flow_run():
            return self.task(*args, **kwargs)
        with cells_withheld() if _is_tracked.get() else nullcontext():
            return patient(self.fn, "A store or server", RETRY_DELAYS)(*args, **kwargs)

    @cached_property
    def task(self) -> "Task[Parameters, Result]":
        from prefect import task
        from prefect.cache_policies import NO_CACHE

        from tasks.ops.runtime.history import expect_this_task

        function = self.fn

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


def step(function: Callable[Parameters, Result]) -> Step[Parameters, Result]:
    return Step(function)


@contextmanager
def without_prefect() -> Iterator[None]:
    """For a flow's body that is called directly. MLflow still records its steps' errors."""
    token = _is_tracked.set(True)
    try:
        yield
    except Exception as error:
        restore(error)
        raise
    finally:
        _is_tracked.reset(token)


def _worth_retrying(task: Any, task_run: "TaskRun", state: "State") -> bool:
    error = state.result(raise_on_failure=False)
    return isinstance(error, BaseException) and may_pass(error)
