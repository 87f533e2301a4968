"""A cheap functional that takes a hybrid's place where only a rough answer is needed."""

from dataclasses import replace

from ase.data import chemical_symbols

from ftcdft.atoms.spherical import atomic_orbitals
from ftcdft.basis.library import load_species
from ftcdft.crystal.cell import Crystal
from ftcdft.scf.plan import functional_of
from ftcdft.settings import ExchangeSettings, HubbardSettings, KpointSettings, Settings
from ftcdft.xc.functionals.base import exchange_share

_U_OF_EXCHANGE = 16.0  # eV for a share of 1, which gives HSE06 and PBE0 the 4 eV that is usual for oxides
_LOCALISED = (
    dict.fromkeys(range(22, 30), "3d") | dict.fromkeys(range(58, 71), "4f") | dict.fromkeys(range(91, 103), "5f")
)


def stand_in(settings: Settings, crystal: Crystal, kpoints: KpointSettings) -> Settings:
    """On a mesh, PBE with a U takes a hybrid's place. Without the U, a cuprate would have no moment."""
    share = exchange_share(functional_of(settings))
    if not share or kpoints.mesh == (1, 1, 1):
        return settings
    shells = {
        chemical_symbols[species.number]: HubbardSettings(shell, _U_OF_EXCHANGE * share)
        for species in load_species(settings.basis, crystal.numbers, True)
        if (shell := _LOCALISED.get(species.number)) and shell in atomic_orbitals(species)[0]
    }
    return replace(settings, xc="PBE", exchange=ExchangeSettings(), hubbard=shells | (settings.hubbard or {}) or None)
