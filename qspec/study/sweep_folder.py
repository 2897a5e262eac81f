"""Keeping track of a sweep, so that it resumes point by point."""

from pathlib import Path

from qspec.core import checks
from qspec.core.errors import InputError, RunError
from qspec.formats.stored.folders import is_taken, owner_of
from qspec.formats.stored.ownership import set_aside
from qspec.formats.stored.signals import stored_signal
from qspec.formats.stored.spectra import read_spectrum
from qspec.formats.stored.sweeps import (
    FIGURES,
    INDEX,
    TABLE,
    Index,
    Outcome,
    Parameter,
    Value,
    names_of,
    read_index,
    write_index,
)
from qspec.report.comparison import Comparison
from qspec.report.tables import FAILED
from qspec.study.routes import Dmrg, Exact


class SweepFolder:
    """Records which points of a sweep are finished, so that running it again skips them.

    A point is the run at one value of the swept parameter.

    Args:
        path: The sweep's output folder, locked by the caller. With None, nothing is saved.
        parameter, values: The name or names of what is swept, and its value at each point.
        seed: The sweep's seed. None takes the one saved in the folder, or a random one.
        settings: The user's settings as text. A point that ran with other settings is run again.
    """

    def __init__(
        self,
        path: Path | None,
        parameter: Parameter,
        values: list[Value],
        seed: int | None,
        settings: dict[str, str],
    ) -> None:
        self.path, self._values, self._settings = path, values, settings
        self.index = Index(parameter, checks.seed_or_draw(seed), values)
        if path is None or not (path / INDEX).exists():
            return
        self.index = read_index(path)
        if self.index.parameter != parameter or seed not in (None, self.index.seed):
            raise InputError(
                f"{path} holds a sweep over {' and '.join(names_of(self.index.parameter))} with "
                f"the seed {self.index.seed}. Repeat those, or use another folder."
            )

    def begin(self, problems: dict[str, str]) -> None:
        """Start the sweep by saving its index, or raise `InputError` if the folder holds another.

        Args:
            problems: The fingerprint (a hash) of each point's `Search`, by the point's name.
        """
        if self.path is None:
            return
        for name, problem in problems.items():
            if is_taken(self.path / name) and owner_of(self.path / name) != problem:
                raise InputError(
                    f"{self.path} holds another sweep: at {name} the Hamiltonian differs, or the "
                    "levels that were asked for. Choose another folder."
                )
        if not set(self.index.values) <= set(self._values):  # The new summary would lack some.
            for summary in (self.path / name for name in (TABLE, *FIGURES)):
                if summary.exists():
                    set_aside(summary)
        self.index.values = self._values
        write_index(self.path, self.index)

    def finished_point(self, name: str) -> Comparison | None:
        """The saved results of the point with this name, such as "g=0.5"; None if it must be run.

        It must be run unless it ended with the same settings, and with no route failing.
        """
        outcome = self.index.outcomes.get(name)
        if not self.path or not outcome or outcome.failure or outcome.settings != self._settings:
            return None
        if any(why.startswith(FAILED) for why in outcome.skipped.values()):
            return None
        try:
            return stored_point(self.path / name, outcome)
        except InputError:  # A file has gone, so the point is run again.
            return None

    def end(self, name: str, result: Comparison | Exception) -> None:
        """Record how the point with this name ended: with its results, or with an error."""
        if isinstance(result, Comparison):
            outcome = Outcome(self._settings, list(result.spectra), result.skipped)
        elif isinstance(result, InputError | RunError):
            outcome = Outcome(self._settings, failure=str(result))
        else:
            outcome = Outcome(self._settings, failure=f"{type(result).__name__}: {result}")
        self.index.outcomes[name] = outcome
        if self.path is not None:
            write_index(self.path, self.index)


def stored_point(folder: Path, outcome: Outcome) -> Comparison:
    """Load each route's saved spectrum and signal, for one parameter value of a sweep.

    Args:
        folder: The subfolder for that value, such as g=0.5.
        outcome: Which routes gave levels at that value, and why the others were skipped.
    """
    spectra = {name: read_spectrum(folder / f"{name}.spectrum.json") for name in outcome.routes}
    measured = [name for name in outcome.routes if name not in (Exact.name, Dmrg.name)]
    signals = {name: stored_signal(folder / f"{name}.signal.json") for name in measured}
    return Comparison(spectra, signals, outcome.skipped)
