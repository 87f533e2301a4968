"""Basis sets as they are published: our own, by name from the Basis Set Exchange, or in a file."""

from difflib import get_close_matches
from functools import cache
from pathlib import Path

from ase.data import chemical_symbols

from ftcdft.basis import own
from ftcdft.basis.files.formats import Entry, read_sets
from ftcdft.errors import InputError
from ftcdft.machine.cache import remembered

COULOMB_ROLES = ("jfit", "dftjfit", "jkfit")  # the best first
_LAYOUT = 3  # of the remembered entries


def published_entries(source: str, numbers: list[int], fitting: bool = False) -> dict[int, Entry]:
    """The entries of these elements in a named set, or in the file at an absolute path."""
    if Path(source).is_absolute():
        sets = read_sets(Path(source))
        return {z: _choose(sets.get(z, [{}]), z, source, fitting) for z in numbers}
    if source.lower() in own.NAMES:
        return {z: own.entry(source.lower(), z) for z in numbers}
    return {z: _named_entry(source, z) for z in numbers}


def is_cartesian(entry: Entry, number: int) -> bool:
    """Whether it has d or higher shells that are defined as Cartesian. Few formats say so, but a set's name does."""
    if not any(max(shell["angular_momentum"]) > 1 for shell in entry["electron_shells"]):
        return False
    if entry.get("cartesian") or _has_cartesian_shell(entry):
        return True
    name = str(entry.get("name", ""))

    def look_up() -> bool:
        try:
            return _has_cartesian_shell(_query_exchange(name, number))
        except InputError:
            return False

    return bool(name) and "cartesian" in entry and remembered(_key(f"cartesian {name}", number), look_up)


def _has_cartesian_shell(entry: Entry) -> bool:
    return any(shell.get("function_type") == "gto_cartesian" for shell in entry.get("electron_shells", ()))


def _choose(entries: list[Entry], number: int, source: str, fitting: bool) -> Entry:
    """Among a file's sets for one element, the one whose role suits best."""

    def rank(entry: Entry) -> int:
        role = entry.get("role", "")
        if not fitting:
            return role not in ("", "orbital")
        order = [*COULOMB_ROLES, "fit", "", "any other", "orbital"]
        return order.index(role if role in order else "any other")

    best = [entry for entry in entries if rank(entry) == min(map(rank, entries))]
    if flaws := [entry["flaw"] for entry in best if "flaw" in entry]:
        raise InputError(flaws[0])
    differ = any(entry.get("electron_shells") != best[0].get("electron_shells") for entry in best)
    if differ and (fitting or not rank(best[0])):  # fitting sets alone are refused as a basis, however many
        labels = ", ".join(dict.fromkeys(str(name) for e in best if (name := e.get("label") or e.get("name"))))
        raise InputError(
            f"The file {source} holds {len(best)} sets for {chemical_symbols[number]}{labels and f' ({labels})'} that "
            f"could be the {'aux_basis' if fitting else 'basis'}; copy the one that you want to a file of its own."
        )
    return best[0]


@cache
def _exchange_version() -> str:
    from importlib.metadata import version  # slow to import

    return version("basis_set_exchange")


def _key(name: str, number: int) -> str:
    return f"basis_set_exchange {_exchange_version()} {_LAYOUT} {name.lower()} {number}"


def _named_entry(name: str, number: int) -> Entry:
    return remembered(_key(name, number), lambda: _query_exchange(name, number))


def _query_exchange(name: str, number: int) -> Entry:
    import basis_set_exchange as exchange  # 0.3 s

    catalogue = exchange.get_metadata()
    about = catalogue.get(exchange.misc.transform_basis_name(name))
    if about is None:
        names = {entry["display_name"].lower(): entry["display_name"] for entry in catalogue.values()}
        names |= {word: word for word in own.NAMES}
        close = [names[match] for match in get_close_matches(name.lower(), names, n=3)]
        advice = f"did you mean {' or '.join(close)}?" if close else "see www.basissetexchange.org for the names."
        raise InputError(f"The basis '{name}' is neither a file nor in the Basis Set Exchange; {advice}")
    if about["family"] == "paw":
        raise InputError(f"The basis {name} is meant for pseudopotentials; choose an all-electron set such as cc-pVDZ.")
    if str(number) not in about["versions"][about["latest_version"]]["elements"]:
        return {}
    entry = exchange.get_basis(name, elements=[number])["elements"][str(number)]
    return {
        "electron_shells": entry.get("electron_shells", []),
        "ecp_potentials": entry.get("ecp_potentials", []),
        "ecp_electrons": entry.get("ecp_electrons", 0),
        "name": about["display_name"],
        "description": about["description"],
        "role": about["role"],
    }
