"""Exchange-correlation functionals, by name."""

import difflib
import re
from functools import cache

from ftcdft.errors import InputError
from ftcdft.xc.functionals import libxc
from ftcdft.xc.functionals.base import Functional
from ftcdft.xc.functionals.builtin import FORMULAS, HYBRIDS, BuiltinFunctional
from ftcdft.xc.functionals.tuning import retune

__all__ = ["SHORT_NAMES", "Functional", "find_functional"]

# The usual names of sums of libxc's functionals. Those in FORMULAS and HYBRIDS need no libxc.
SHORT_NAMES = {
    "LDA": "LDA_X+LDA_C_PW",
    "PBE": "GGA_X_PBE+GGA_C_PBE",
    "PBEsol": "GGA_X_PBE_SOL+GGA_C_PBE_SOL",
    "BLYP": "GGA_X_B88+GGA_C_LYP",
    "r2SCAN": "MGGA_X_R2SCAN+MGGA_C_R2SCAN",
    "SVWN5": "LDA_X+LDA_C_VWN",
    "PZ81": "LDA_X+LDA_C_PZ",
    "AM05": "GGA_X_AM05+GGA_C_AM05",
    "B97-D": "GGA_XC_B97_D",
    "BP86": "GGA_X_B88+GGA_C_P86",
    "HCTH407": "GGA_XC_HCTH_407",
    "OLYP": "GGA_X_OPTX+GGA_C_LYP",
    "PW91": "GGA_X_PW91+GGA_C_PW91",
    "revPBE": "GGA_X_PBE_R+GGA_C_PBE",
    "RPBE": "GGA_X_RPBE+GGA_C_PBE",
    "WC": "GGA_X_WC+GGA_C_PBE",
    "B97M-V": "MGGA_XC_B97M_V",
    "M06-L": "MGGA_X_M06_L+MGGA_C_M06_L",
    "MN15-L": "MGGA_X_MN15_L+MGGA_C_MN15_L",
    "revTPSS": "MGGA_X_REVTPSS+MGGA_C_REVTPSS",
    "rSCAN": "MGGA_X_RSCAN+MGGA_C_RSCAN",
    "SCAN": "MGGA_X_SCAN+MGGA_C_SCAN",
    "TPSS": "MGGA_X_TPSS+MGGA_C_TPSS",
    "HSE06": "HYB_GGA_XC_HSE06",
    "PBE0": "HYB_GGA_XC_PBEH",
    "B3LYP": "HYB_GGA_XC_B3LYP",
    "HF": "HF",
    "B3LYP5": "HYB_GGA_XC_B3LYP5",
    "B3PW91": "HYB_GGA_XC_B3PW91",
    "B1WC": "HYB_GGA_XC_B1WC",
    "BHandHLYP": "HYB_GGA_XC_BHANDHLYP",
    "CAM-B3LYP": "HYB_GGA_XC_CAM_B3LYP",
    "HSE03": "HYB_GGA_XC_HSE03",
    "HSEsol": "HYB_GGA_XC_HSE_SOL",
    "LC-wPBE": "HYB_GGA_XC_LC_WPBE",
    "PBEsol0": "HYB_GGA_XC_PBE_SOL0",
    "wB97X": "HYB_GGA_XC_WB97X",
    "wB97X-D": "HYB_GGA_XC_WB97X_D",
    "wB97X-D3": "HYB_GGA_XC_WB97X_D3",
    "wB97X-V": "HYB_GGA_XC_WB97X_V",
    "wB97M-V": "HYB_MGGA_XC_WB97M_V",
    "M06": "HYB_MGGA_X_M06+MGGA_C_M06",
    "M06-2X": "HYB_MGGA_X_M06_2X+MGGA_C_M06_2X",
    "MN15": "HYB_MGGA_X_MN15+MGGA_C_MN15",
    "PW6B95": "HYB_MGGA_XC_PW6B95",
    "r2SCAN0": "HYB_MGGA_XC_R2SCAN0",
    "SCAN0": "HYB_MGGA_X_SCAN0+MGGA_C_SCAN",
    "TPSS0": "HYB_MGGA_XC_TPSS0",
    "TPSSh": "HYB_MGGA_XC_TPSSH",
}
_BUILT_IN = ", ".join([*FORMULAS, *HYBRIDS])

# Matched against names without punctuation
_NON_LOCAL = r".*(VDW|VV10).*"
_WITHOUT_VV10 = r"(WB97X|W?B97M)(D3\(?BJ\)?|D4)"  # as the literature names them
_YUKAWA = r"(CAMY|LCY).*"
_DOUBLE_HYBRID = r"(HYBM?GGAXC)?(W?B2.*PLYP|MPW2PLYP|(REV)?D[SO]D.*|PWPB95|PBE(0DH|02|QIDH)|XYG.*)"


def find_functional(name: str, fraction: float | None = None, screening: float | None = None) -> Functional:
    """A short name, or libxc's names joined by +, in any letter case.

    A hybrid may be given another `fraction` of exact exchange, or another `screening` in 1/bohr.
    """
    return retune(_published(name), fraction, screening)


@cache
def _published(name: str) -> Functional:
    parts = [part.strip().upper() for part in re.split("[+,]", name)]
    for short, long in SHORT_NAMES.items():
        if _plain(name) == _plain(short) or sorted(parts) == sorted(long.split("+")):
            built_in = short in FORMULAS or short in HYBRIDS
            return BuiltinFunctional(short) if built_in else _from_libxc(short, long.split("+"))
    if refit := re.fullmatch(_WITHOUT_VV10, _plain(name)):
        parent = refit[1].replace("W", "w")
        kind = "D4" if refit[2] == "D4" else "D3(BJ)"
        raise InputError(f"xc '{name}' names a dispersion correction; write xc: {parent}-V and dispersion: {kind}.")
    if name.upper().endswith("-3C"):
        raise InputError(
            f"xc '{name}' is a composite of a basis, a dispersion term and more, which is not supported; "
            "use r2SCAN with dispersion: D4."
        )
    if re.search(r"-D[234]\S*$", name.upper()):
        raise InputError(f"xc '{name}' names a dispersion correction; give it apart, as in dispersion: D3(BJ).")
    if any(re.fullmatch(_DOUBLE_HYBRID, _plain(part)) for part in parts):
        raise InputError(f"xc '{name}' is a double hybrid, whose MP2 term is not supported; use PBE0 or B3LYP.")
    if re.fullmatch(_YUKAWA, _plain(name)):
        raise InputError(f"xc '{name}' needs exchange with a Yukawa kernel, which is not supported; use CAM-B3LYP.")
    if re.fullmatch(_NON_LOCAL, _plain(name)):
        raise InputError(f"xc '{name}' needs non-local correlation, which is not supported; use dispersion: D3(BJ).")
    if all(re.match("(HYB_)?(LDA|GGA|MGGA)_", part) for part in parts):
        return _from_libxc("+".join(parts), parts)
    for long in libxc.catalogue():
        if re.fullmatch(f"HYBM?GGAXC{re.escape(_plain(name))}", _plain(long)):
            raise InputError(f"Unknown xc '{name}'; did you mean '{long}'?")
    raise _unknown(name, list(SHORT_NAMES))


def _plain(name: str) -> str:
    return re.sub(r"[-_\s]", "", name).upper()


def _from_libxc(name: str, parts: list[str]) -> Functional:
    if not libxc.catalogue():
        raise InputError(
            f"xc '{name}' needs libxc 5 or later, which was not found; install it (apt install libxc-dev, or "
            f"conda install -c conda-forge libxc) or use one of {_BUILT_IN}."
        )
    for part in parts:
        if part not in libxc.catalogue():
            if name in SHORT_NAMES:
                raise InputError(f"xc '{name}' needs {part}, which this libxc lacks; install a later one.")
            raise _unknown(part, list(libxc.catalogue()))
    return libxc.LibxcFunctional(name, parts)


def _unknown(name: str, choices: list[str]) -> InputError:
    spellings = {_plain(choice): choice for choice in choices}
    if close := difflib.get_close_matches(_plain(name), spellings, n=1):
        return InputError(f"Unknown xc '{name}'; did you mean '{spellings[close[0]]}'?")
    return InputError(f"Unknown xc '{name}'; use one of {_BUILT_IN}, or libxc's names as in GGA_X_RPBE+GGA_C_PBE.")
