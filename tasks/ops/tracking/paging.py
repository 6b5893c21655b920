"""Read every page of one of MLflow's searches."""

from collections.abc import Callable, Iterator
from typing import Any


def every(search: Callable[..., Any], *args: Any, **kwargs: Any) -> Iterator[Any]:
    token = None
    while True:
        page = search(*args, **kwargs, page_token=token)
        yield from page
        if not (token := page.token):
            return
