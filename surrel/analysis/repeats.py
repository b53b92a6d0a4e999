"""What `compare` and `orders` share: many estimates of one problem, and a table of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from surrel._summary import html_table, text_table
from surrel.evaluation.evaluator import Evaluator, StoreOption
from surrel.evaluation.progress import Progress, progress_bar
from surrel.evaluation.store.use import independent
from surrel.methods.running.estimate import estimate
from surrel.problem.problem import Problem
from surrel.result import Result

# For each key of a row: the heading of its column, and the function that writes its value.
Columns = Mapping[str, tuple[str, Callable[[Any], str]]]


@contextmanager
def estimating(
    problem: Problem,
    executor: Executor | None,
    store: StoreOption,
    progress: Callable[[Progress], None] | bool | None,
) -> Iterator[Callable[..., Result]]:
    """Give `estimate` for this problem. Its calls share one progress bar and their spot checks.

    At the end the store gets back the seed that it had, so that an ordinary estimate which was
    interrupted earlier can still go on.
    """
    with Evaluator(problem, store=store) as model:
        seed = model.last_seed()
    try:
        with ExitStack() as stack:
            if progress is True:
                progress = stack.enter_context(progress_bar())
            use = independent(store)
            yield partial(estimate, problem, executor=executor, store=use, progress=progress)
    finally:
        if seed is not None:
            with Evaluator(problem, store=store) as model:
                model.remember_seed(seed)


class Tabulated(ABC):
    """Prints its `rows` as a table, with its `warnings` below."""

    rows: Sequence[Mapping[str, Any]]
    warnings: Sequence[str]

    @abstractmethod
    def _columns(self) -> Columns:
        """The columns to show."""

    def _table(self) -> tuple[list[str], list[list[str]]]:
        columns = self._columns()
        cells = [
            ["-" if row[key] is None else show(row[key]) for key, (_, show) in columns.items()]
            for row in self.rows
        ]
        return [heading for heading, _ in columns.values()], cells

    def __str__(self) -> str:
        return "\n\n".join(filter(None, [text_table(*self._table()), "\n".join(self.warnings)]))

    def _repr_html_(self) -> str:
        return html_table(*self._table(), self.warnings)
