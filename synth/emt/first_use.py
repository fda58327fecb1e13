"""Telling a user why the first run after installing is slow."""

from contextlib import AbstractContextManager, nullcontext

from numba.core import event

from synth.base.progress import Progress
from synth.emt.kernel.loop import advance

COMPILING = "Compiling the simulator (only once, about 20 s)"


def announcing_compilation(progress: Progress) -> AbstractContextManager[object]:
    """Report the stage COMPILING if, within this context, the loop is found in no cache."""
    if advance.signatures:  # type: ignore[attr-defined]
        return nullcontext()
    return event.install_listener("numba:compile", _Announcer(progress))


class _Announcer(event.Listener):
    def __init__(self, progress: Progress) -> None:
        self.progress = progress

    def on_start(self, compilation: event.Event) -> None:
        if compilation.data["dispatcher"] is advance:
            self.progress(COMPILING, 0.0)

    def on_end(self, compilation: event.Event) -> None:
        """The run's own reports take over."""
