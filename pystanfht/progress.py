"""Progress on standard error: a bar in a terminal or notebook, and plain lines anywhere else."""

import io
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

# A log gets a line for each quarter of a stage, and one at least this often while it advances.
LINES_A_STAGE, LONGEST_SILENCE = 4, 15.0


class ProgressBar(io.TextIOBase):
    def __init__(self, enabled: bool) -> None:
        # Unless it is quiet, an older rich ends even a disabled bar with a blank line.
        self.enabled, self._console = enabled, Console(stderr=True, quiet=not enabled)
        self._draws_bar = enabled and (self._console.is_terminal or self._console.is_jupyter)
        columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
        self.display = Progress(
            *columns,
            console=self._console,
            transient=True,
            redirect_stdout=False,
            disable=not self._draws_bar,
        )
        self._task = self.display.add_task("")
        self._iterations: dict[str, int] = {}
        self._started = self._logged_at = time.monotonic()
        self._logged_share = 0.0

    def say(self, text: str) -> None:
        """A line that stays on the screen."""
        if self.enabled:
            self._console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def stage(self, description: str, total: int | None = None, done: int = 0) -> None:
        self.display.remove_task(self._task)
        self._task = self.display.add_task(description, total=total, completed=done)
        self._log(description, done / total if total else 0)

    def advance(self, steps: float = 1) -> None:
        self.display.advance(self._task, steps)
        task = self.display.tasks[0]
        share = task.percentage / 100
        is_due = int(share * LINES_A_STAGE) > int(self._logged_share * LINES_A_STAGE)
        if is_due or time.monotonic() - self._logged_at > LONGEST_SILENCE:
            left = f", about {duration(task.time_remaining)} left" if task.time_remaining else ""
            self._log(f"{task.description}: {share:.0%}{left}", share)

    @contextmanager
    def sampling(self, iterations: int) -> Iterator[None]:
        """Follow the chains; both engines report them only by printing."""
        self.stage("Sampling", iterations)
        self._iterations = {}
        if self.enabled:
            with redirect_stdout(self):
                yield
        else:
            yield

    @contextmanager
    def held_still(self) -> Iterator[None]:
        """Without the thread that redraws the bar, so that the process can fork."""
        was_started = self.display.live.is_started
        self._restart(was_started, is_redrawn=False)
        try:
            yield
        finally:
            self._restart(was_started, is_redrawn=True)

    def _restart(self, was_started: bool, is_redrawn: bool) -> None:
        if was_started:
            self.display.stop()
            for thread in threading.enumerate():
                if type(thread).__module__ == "rich.live":
                    thread.join(0.2)
            self.display.live.auto_refresh = is_redrawn
            self.display.start()

    def write(self, text: str) -> int:
        for chain, iteration in re.findall(r"(?:Chain \[(\d+)\] )?Iteration: +(\d+)", text):
            before, self._iterations[chain] = self._iterations.get(chain, 0), int(iteration)
            self.advance(int(iteration) - before)
        return len(text)

    def _log(self, text: str, share: float) -> None:
        self._logged_at, self._logged_share = time.monotonic(), share
        if not self._draws_bar:
            self.say(f"[{self._logged_at - self._started:4.0f} s] {text}")


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} minutes" if seconds < 6000 else f"{seconds / 3600:.0f} hours"
