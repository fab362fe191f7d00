"""Broadband OMP and CoSaMP: Algorithms 2 and 3 of the paper, as one loop."""

from collections.abc import Hashable
from typing import Literal, Protocol, TypeVar

Method = Literal["omp", "cosamp"]

MOST_SOURCES = 64
# With the count given, the search goes on for up to this many sources more: the first found are
# not always the strongest, and two of them may turn out to be one.
_LOOK_AHEAD = 8
# Nats that a peak may gain once its edges and direction are refined. With the count given, it is
# worth a try if that could oust a source which is itself not significant.
_REFINEMENT = 4.0
_TRIFLE = 30.0  # nats; a peak below this cannot oust sources that have ten times as much
_PATIENCE = 4  # steps that change nothing, before the search gives up


class Atom(Protocol):
    """One source, as the loop sees it."""

    @property
    def evidence(self) -> float:
        """Log-likelihood gained, less what noise alone could gain: above 0 is significant."""

    @property
    def power(self) -> float:
        """Mean square at one sensor."""

    @property
    def listed(self) -> bool:
        """False for an artefact, which is nulled but not counted."""

    @property
    def key(self) -> Hashable:
        """Equal for two estimates that do not differ to speak of."""


A = TypeVar("A", bound=Atom)


class Model(Protocol[A]):
    """The data, and how sources explain them."""

    def identify(self, found: list[A], count: int, barred: list[A]) -> list[A]:
        """Null `found`, and return the `count` best peaks of what is left, away from `barred`.

        It may add peaks that nulling those would leave as they are, and that would come next.
        """

    def estimate(self, found: list[A], new: list[A]) -> list[A]:
        """Merge `new` into the support and fit it again; with nothing new, refit all of it."""


def pursue(model: Model[A], count: int | None, method: Method) -> list[A]:
    """Return the sources of `model`, strongest first, followed by any that were only nulled.

    The loop has converged when no peak of the residual is significant and `count`, if given, has
    been reached. Peaks that lead back to a support already seen are not tried again.
    """
    wanted = count or 0
    most = wanted + _LOOK_AHEAD if count else MOST_SOURCES
    found: list[A] = []
    barred: list[A] = []
    seen = {_support(found)}
    stalls = 0
    for _ in range(3 * most):
        listed = sum(atom.listed for atom in found)
        if listed >= most or stalls == _PATIENCE:
            break
        batch = 1 if method == "omp" else 2 * max(wanted or listed, 1)
        room = (wanted if listed < wanted else most) - listed
        peaks = model.identify(found, batch, barred)[: max(batch, room)]
        bar = _bar(found) if count else 0.0
        new = [peak for i, peak in enumerate(peaks) if peak.evidence > bar or listed + i < wanted]
        if not new:
            break
        merged = model.estimate(found, new)
        found = _pruned(merged, wanted, count if method == "cosamp" and count else most)
        if len(found) < len(merged):
            found = model.estimate(found, [])
        if _support(found) in seen:
            barred += new[:batch]
            stalls += 1
        seen.add(_support(found))
    found = _pruned(model.estimate(found, []), wanted, most)
    return _ranked(found, count or most)


def _bar(found: list[A]) -> float:
    """Return the evidence that a peak needs to be worth a try, when the count is given."""
    weakest = min((atom.evidence for atom in found if atom.listed), default=0.0)
    return min(weakest / 10, _TRIFLE) if weakest > 0 else weakest - _REFINEMENT


def _pruned(atoms: list[A], least: int, most: int) -> list[A]:
    """Keep the significant sources, but no fewer than `least` and no more than `most`."""
    ranked = _by_merit(atoms)
    significant = sum(atom.evidence > 0 for atom in ranked)
    artefacts = [atom for atom in atoms if not atom.listed and atom.evidence > 0]
    return ranked[: min(max(significant, least), most)] + artefacts


def _ranked(atoms: list[A], count: int) -> list[A]:
    best = _by_merit(atoms)[:count]
    rest = [atom for atom in atoms if all(atom is not kept for kept in best)]
    return sorted(best, key=lambda atom: -atom.power) + rest


def _by_merit(atoms: list[A]) -> list[A]:
    """Order the listed sources: the significant by power, then the others by evidence."""
    listed = [atom for atom in atoms if atom.listed]
    return sorted(listed, key=lambda atom: -atom.power if atom.evidence > 0 else -atom.evidence)


def _support(atoms: list[A]) -> frozenset[Hashable]:
    return frozenset(atom.key for atom in atoms)
