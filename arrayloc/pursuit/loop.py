"""Broadband OMP and CoSaMP: Algorithms 2 and 3 of the paper, as one loop."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Generic, Literal, Protocol, TypeVar

from arrayloc.model.effort import Effort

Method = Literal["omp", "cosamp"]

MOST_ATOMS = 256
_MOST_ROUNDS = 48
# With the count given, the search goes on for up to this many rounds more: the first atoms found
# are not always the strongest, and several may turn out to be one source.
_EXTRA_ROUNDS = 8
_EXTRA_EFFORT = 0.25  # the share of the effort within which it does so
# Nats that a peak may gain once its edges and direction are refined. With the count given, it is
# worth a try if that could oust an atom which is itself not significant.
_REFINEMENT = 4.0
_PATIENCE = 4  # rounds that lead back to a support already seen, before the search gives up


class Atom(Protocol):
    """One term of the model, as the loop sees it."""

    @property
    def margin(self) -> float:
        """Its log-likelihood ratio less the threshold: above 0 it is significant."""

    @property
    def power(self) -> float:
        """What the atoms are ranked by."""

    @property
    def orders(self) -> int:
        """How many terms of gain and phase errors it has."""

    @property
    def key(self) -> Hashable:
        """Equal for two estimates that do not differ to speak of."""


A = TypeVar("A", bound=Atom)


class Steps(Protocol[A]):
    """The two steps of the pursuit, for one kind of model."""

    def identify(self, found: list[A], count: int, barred: list[A]) -> list[A]:
        """Null `found`, and return the `count` best peaks of what is left, away from `barred`.

        It may add peaks that nulling those would leave as they are, and that would come next.
        """

    def estimate(self, found: list[A], new: list[A]) -> list[A]:
        """Merge `new` into the support and fit it again; with nothing new, refit all of it."""


@dataclass(frozen=True)
class Support(Generic[A]):
    """The atoms found, best first, and whether the search ran out of effort before it converged."""

    atoms: list[A]
    exhausted: bool


def pursue(
    steps: Steps[A], count: int | None, method: Method, effort: Effort | None = None
) -> Support[A]:
    """Return the significant atoms, and as many others as it takes to make up `count`.

    The loop has converged when no peak of the residual is significant, and a last refit gives the
    model no new term. Peaks that lead back to a support already seen are not tried again,
    and none are sought once the `effort`, which the steps count, is spent.
    """
    wanted, found, barred = count or 0, list[A](), list[A]()
    seen, stalls, effort = {_keys(found)}, 0, effort or Effort()
    for _ in range(wanted + _EXTRA_ROUNDS if count else _MOST_ROUNDS):
        batch = 1 if method == "omp" else 2 * max(wanted or len(found), 1)
        enough = 0 < wanted <= sum(atom.margin > 0 for atom in found)
        spent = effort.share >= (_EXTRA_EFFORT if enough else 1)
        peaks = [] if spent or stalls >= _PATIENCE else steps.identify(found, batch, barred)
        least = min([0.0, *(atom.margin - _REFINEMENT for atom in found if atom.margin <= 0)])
        new = [p for i, p in enumerate(peaks) if p.margin > least or len(found) + i < wanted]
        new = new[: MOST_ATOMS - len(found)]
        before, found = found, _pruned(steps.estimate(found, new), wanted)
        if not new and _orders(found) <= _orders(before):
            return Support(found, len(found) == MOST_ATOMS or (spent and not enough))
        if _keys(found) in seen:
            barred += new[:batch]
            stalls += 1
        seen.add(_keys(found))
    return Support(_pruned(steps.estimate(found, []), wanted), not count)


def _pruned(atoms: list[A], least: int) -> list[A]:
    """Keep the significant atoms by power, then the others by margin until there are `least`."""
    ranked = sorted(atoms, key=lambda atom: -atom.power if atom.margin > 0 else -atom.margin)
    return ranked[: max(sum(atom.margin > 0 for atom in atoms), least)]


def _keys(atoms: list[A]) -> frozenset[Hashable]:
    return frozenset(atom.key for atom in atoms)


def _orders(atoms: list[A]) -> int:
    return sum(atom.orders for atom in atoms)
