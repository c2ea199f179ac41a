"""A progress bar on a terminal, and a few plain lines anywhere else."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

Report = Callable[[int, float], None]
Begin = Callable[[str], None]

_LINES = 10  # of a whole run, in a log
_PATIENCE = 2.0  # seconds between two lines about stages


def progress(
    label: str | None, total: int, quantity: str, every: int = 0
) -> AbstractContextManager[Report]:
    """Gives report(iterations done, value of the quantity). With no label it prints nothing."""
    if label is None:
        return nullcontext(lambda done, value: None)
    if sys.stderr.isatty():
        return _bar(label, total, quantity)
    return nullcontext(_lines(label, total, quantity, every or max(total // _LINES, 1)))


@contextmanager
def _bar(label: str, total: int, quantity: str) -> Iterator[Report]:
    from tqdm import tqdm

    with tqdm(total=total, desc=label, leave=False) as bar:

        def advance(done: int, value: float) -> None:
            bar.set_postfix_str(f"{quantity} {value:.4g}", refresh=False)
            bar.update(done - bar.n)

        yield advance


def _lines(label: str, total: int, quantity: str, every: int) -> Report:
    began = time.perf_counter()

    def print_line(done: int, value: float) -> None:
        if done % every == 0:
            seconds = time.perf_counter() - began
            line = f"{label}: {done}/{total}, {quantity} {value:.6g}, {seconds:.1f} s"
            print(line, file=sys.stderr, flush=True)

    return print_line


def stages(label: str | None, total: int) -> Begin:
    """Returns begin(name of the next stage). Work that is over in a moment prints nothing."""
    began = printed = time.perf_counter()
    count = 0

    def begin(name: str) -> None:
        nonlocal count, printed
        count += 1
        now = time.perf_counter()
        if label is not None and now - printed >= _PATIENCE:
            line = f"{label}: {count}/{total}, {name}, {now - began:.1f} s"
            print(line, file=sys.stderr, flush=True)
            printed = now

    return begin
