from dataclasses import dataclass, field, replace

import pytest

from arrayloc.pursuit.loop import MOST_ATOMS, pursue


@dataclass(frozen=True)
class Atom:
    key: str
    power: float
    margin: float
    orders: int = 0


@dataclass
class Shelf:
    """A model whose peaks are known in advance; those named in `phantoms` vanish when fitted."""

    atoms: list
    phantoms: str = ""
    batches: list = field(default_factory=list)

    def identify(self, found, count, barred):
        self.batches.append(count)
        return [atom for atom in self.atoms if atom not in found + barred][:count]

    def estimate(self, found, new):
        return found + [atom for atom in new if atom.key not in self.phantoms]


ATOMS = [Atom("a", 1, 90), Atom("b", 5, 80), Atom("c", 3, 40), Atom("d", 9, -9), Atom("e", 9, -20)]


def keys(support):
    assert not support.exhausted
    return "".join(atom.key for atom in support.atoms)


@pytest.mark.parametrize("method", ["omp", "cosamp"])
def test_it_stops_when_no_peak_is_significant(method):
    assert keys(pursue(Shelf(ATOMS), None, method)) == "bca"


@pytest.mark.parametrize("method", ["omp", "cosamp"])
@pytest.mark.parametrize(("count", "expected"), [(1, "b"), (2, "bc"), (4, "bcad")])
def test_a_count_keeps_the_strongest_of_the_significant_first(method, count, expected):
    assert keys(pursue(Shelf(ATOMS), count, method))[:count] == expected


def test_cosamp_takes_twice_the_count_at_a_time():
    shelf = Shelf(ATOMS)
    pursue(shelf, 3, "cosamp")
    assert set(shelf.batches) == {6}


def test_a_peak_that_comes_to_nothing_does_not_block_those_behind_it():
    assert keys(pursue(Shelf(ATOMS, phantoms="a"), None, "omp")) == "bc"


def test_a_count_drops_none_of_the_significant_so_that_they_stay_nulled():
    assert keys(pursue(Shelf([Atom("x", 99, 999), *ATOMS[:2]]), 2, "omp")) == "xba"


def test_the_search_goes_on_while_a_refit_adds_gain_errors():
    class Calibrating(Shelf):
        def identify(self, found, count, barred):
            return self.atoms[len(found) :][:1] if not found or found[0].orders else []

        def estimate(self, found, new):
            return found + new if new else [replace(atom, orders=1) for atom in found]

    assert keys(pursue(Calibrating(ATOMS[:2]), None, "omp")) == "ba"


@pytest.mark.parametrize("method", ["omp", "cosamp"])
def test_endless_peaks_exhaust_the_search(method):
    class Endless(Shelf):
        def identify(self, found, count, barred):
            return [Atom(str(len(found) + i), 1, 9) for i in range(count)]

    support = pursue(Endless([]), None, method)
    assert support.exhausted
    assert 0 < len(support.atoms) <= MOST_ATOMS


def test_a_peak_that_only_came_along_is_not_barred_with_one_that_failed():
    class Generous(Shelf):
        def identify(self, found, count, barred):
            return super().identify(found, count + 1, barred)

        def estimate(self, found, new):
            return super().estimate(found, new[:1])

    assert keys(pursue(Generous(ATOMS, phantoms="a"), None, "omp")) == "bc"
