"""One progress bar, on standard error, for every stage of a fit."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn


class ProgressBar(io.TextIOBase):
    def __init__(self, enabled: bool) -> None:
        console = Console(stderr=True)
        self.visible = enabled and (console.is_terminal or console.is_jupyter)
        columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
        self.display = Progress(
            *columns,
            console=console,
            transient=True,
            redirect_stdout=False,
            disable=not self.visible,
        )
        self._task = self.display.add_task("")
        self._iterations: dict[str, int] = {}

    def stage(self, description: str, total: int | None = None, done: int = 0) -> None:
        self.display.remove_task(self._task)
        self._task = self.display.add_task(description, total=total, completed=done)

    def advance(self) -> None:
        self.display.advance(self._task)

    @contextmanager
    def sampling(self, iterations: int) -> Iterator[None]:
        """Follow the chains; both engines report them only by printing."""
        self.stage("Sampling", iterations)
        self._iterations = {}
        if self.visible:
            with redirect_stdout(self):
                yield
        else:
            yield

    def write(self, text: str) -> int:
        for chain, iteration in re.findall(r"(?:Chain \[(\d+)\] )?Iteration: +(\d+)", text):
            self._iterations[chain] = int(iteration)
            self.display.update(self._task, completed=sum(self._iterations.values()))
        return len(text)
