"""Says so when the first run stops to compile."""

from functools import cache

from arrayloc.cli.terminal import tell


@cache
def announce_compiling() -> None:
    """From now on, print one line to standard error if a kernel has to be compiled."""
    from numba.core import event

    class Notice(event.Listener):  # type: ignore[misc]
        said = False

        def on_start(self, _: object) -> None:
            if not self.said:
                self.said = True
                tell("Compiling code that this search needs; it is kept for later runs.")

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Notice())


def announce_for_workers() -> None:
    """Say so if worker processes will have to compile, by running a small search here first."""
    import numpy as np

    from arrayloc.localization.analysis import localize
    from arrayloc.recordings.recording import Recording

    announce_compiling()
    noise = np.random.default_rng(0).normal(size=256)
    localize(Recording(np.cos(np.arange(256)) + noise, sample_rate=1.0))
