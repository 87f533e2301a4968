"""Which dispersion parameters were fitted for a functional, and which functionals are incomplete without them."""

import re
from typing import Any

from dftd3.interface import RationalDampingParam, ZeroDampingParam

from ftcdft.errors import InputError
from ftcdft.xc.functionals import SHORT_NAMES, find_functional
from ftcdft.xc.functionals.libxc import VV10_REPLACEABLE

_D3_DAMPINGS = {"D3(BJ)": RationalDampingParam, "D3(0)": ZeroDampingParam}
KINDS = (*_D3_DAMPINGS, "D4")

# The name in dftd3 and dftd4 of each sum of libxc's functionals, exchange first. Like names prove nothing:
# their "opbe" is not oPBE-D, their "b98" not libxc's B98, and their "wb97x" not wB97X.
METHODS: dict[str, str | dict[str, str]] = {
    "HF": "hf",
    "LDA_X": "slaterdiracexchange",
    "GGA_X_AM05+GGA_C_AM05": "am05",
    "GGA_X_B88+GGA_C_LYP": "blyp",
    "GGA_X_B88+GGA_C_OP_B88": "bop",
    "GGA_X_B88+GGA_C_P86": "bp",
    "GGA_X_B88+GGA_C_PBE": "bpbe",
    "GGA_X_B88+GGA_C_PW91": "bpw",
    "GGA_X_G96+GGA_C_LYP": "glyp",
    "GGA_X_MPW91+GGA_C_LYP": "mpwlyp",
    "GGA_X_MPW91+GGA_C_PW91": "mpwpw",
    "GGA_X_N12+GGA_C_N12": "n12",
    "GGA_X_OPTX+GGA_C_LYP": "olyp",
    "GGA_X_OPTX+GGA_C_PBE": "opbe",
    "GGA_X_PBE+GGA_C_PBE": "pbe",
    "GGA_X_PBE_R+GGA_C_PBE": "revpbe",
    "GGA_X_PBE_SOL+GGA_C_PBE_SOL": "pbesol",
    "GGA_X_PW86+GGA_C_PBE": "pw86pbe",
    "GGA_X_PW91+GGA_C_P86": "pwp",
    "GGA_X_PW91+GGA_C_PW91": "pw91",
    "GGA_X_RPBE+GGA_C_PBE": "rpbe",
    "GGA_X_RPW86+GGA_C_PBE": "rpw86pbe",
    "GGA_X_SSB_D+GGA_C_SPBE": "ssb",
    "GGA_XC_B97_D": "b97d",
    "GGA_XC_HCTH_120": "hcth120",
    "GGA_XC_HCTH_407": "hcth407",
    "GGA_XC_XLYP": "xlyp",
    "MGGA_X_M06_L+MGGA_C_M06_L": "m06l",
    "MGGA_X_M11_L+MGGA_C_M11_L": "m11l",
    "MGGA_X_MN12_L+MGGA_C_MN12_L": "mn12l",
    "MGGA_X_MN15_L+MGGA_C_MN15_L": "mn15l",
    "MGGA_X_PKZB+MGGA_C_PKZB": "pkzb",
    "MGGA_X_R2SCAN+MGGA_C_R2SCAN": "r2scan",
    "MGGA_X_REVTPSS+MGGA_C_REVTPSS": "revtpss",
    "MGGA_X_RSCAN+MGGA_C_RSCAN": "rscan",
    "MGGA_X_SCAN+MGGA_C_SCAN": "scan",
    "MGGA_X_TAU_HCTH+GGA_C_TAU_HCTH": "tauhcth",
    "MGGA_X_TPSS+MGGA_C_TPSS": "tpss",
    "MGGA_XC_B97M_V": "b97m",
    "MGGA_XC_OTPSS_D": "otpss",
    "HYB_GGA_X_N12_SX+GGA_C_N12_SX": "n12sx",
    "HYB_GGA_X_SOGGA11_X+GGA_C_SOGGA11_X": "sogga11x",
    "HYB_GGA_XC_B1LYP": "b1lyp",
    "HYB_GGA_XC_B1PW91": "b1pw",
    "HYB_GGA_XC_B3LYP": "b3lyp",
    "HYB_GGA_XC_B3LYP3": "b3lyp",
    "HYB_GGA_XC_B3LYP5": "b3lyp",
    "HYB_GGA_XC_B3P86": "b3p",
    "HYB_GGA_XC_B3P86_NWCHEM": "b3p",
    "HYB_GGA_XC_B3PW91": {"D3(BJ)": "b3pw91", "D3(0)": "b3pw91", "D4": "b3pw"},
    "HYB_GGA_XC_B97": {"D4": "b97"},
    "HYB_GGA_XC_B97_1": "b971",
    "HYB_GGA_XC_B97_2": "b972",
    "HYB_GGA_XC_BHANDHLYP": "bhlyp",
    "HYB_GGA_XC_CAM_B3LYP": "camb3lyp",
    "HYB_GGA_XC_CAM_QTP_01": "camqtp01",
    "HYB_GGA_XC_HSE03": "hse03",
    "HYB_GGA_XC_HSE06": "hse06",
    "HYB_GGA_XC_HSE12": "hse12",
    "HYB_GGA_XC_HSE12S": "hse12s",
    "HYB_GGA_XC_HSE_SOL": "hsesol",
    "HYB_GGA_XC_LC_BLYP": "lcblyp",
    "HYB_GGA_XC_LC_WPBE": "lcwpbe",
    "HYB_GGA_XC_LC_WPBE_WHS": {"D3(BJ)": "lcwhpbe", "D4": "lcwpbe"},
    "HYB_GGA_XC_LC_WPBEH_WHS": "lcwpbeh",
    "HYB_GGA_XC_MPW1LYP": "mpw1lyp",
    "HYB_GGA_XC_MPW1PW": "mpw1pw",
    "HYB_GGA_XC_O3LYP": "o3lyp",
    "HYB_GGA_XC_PBE38": "pbe38",
    "HYB_GGA_XC_PBEH": "pbe0",
    "HYB_GGA_XC_SB98_2C": "b98",
    "HYB_GGA_XC_WB97": "wb97",
    "HYB_GGA_XC_WB97X": {"D4": "wb97x-2008"},
    "HYB_GGA_XC_WB97X_D3": {"D3(0)": "wb97x"},
    "HYB_GGA_XC_WB97X_V": {"D3(BJ)": "wb97x", "D4": "wb97x"},
    "HYB_GGA_XC_X3LYP": "x3lyp",
    "HYB_MGGA_X_BMK+GGA_C_BMK": "bmk",
    "HYB_MGGA_X_CF22D+MGGA_C_CF22D": "cf22d",
    "HYB_MGGA_X_M05+MGGA_C_M05": "m05",
    "HYB_MGGA_X_M05_2X+MGGA_C_M05_2X": "m052x",
    "HYB_MGGA_X_M06+MGGA_C_M06": "m06",
    "HYB_MGGA_X_M06_2X+MGGA_C_M06_2X": "m062x",
    "HYB_MGGA_X_M06_HF+MGGA_C_M06_HF": "m06hf",
    "HYB_MGGA_X_M08_HX+MGGA_C_M08_HX": "m08hx",
    "HYB_MGGA_X_M11+MGGA_C_M11": "m11",
    "HYB_MGGA_X_MN12_SX+MGGA_C_MN12_SX": "mn12sx",
    "HYB_MGGA_X_MN15+MGGA_C_MN15": "mn15",
    "HYB_MGGA_X_TAU_HCTH+GGA_C_HYB_TAU_HCTH": "tauhcthhyb",
    "HYB_MGGA_XC_B88B95": "b1b95",
    "HYB_MGGA_XC_MPW1B95": "mpw1b95",
    "HYB_MGGA_XC_MPW1KCIS": "mpw1kcis",
    "HYB_MGGA_XC_MPWB1K": "mpwb1k",
    "HYB_MGGA_XC_MPWKCIS1K": "mpwkcis1k",
    "HYB_MGGA_XC_PBE1KCIS": "pbe1kcis",
    "HYB_MGGA_XC_PW6B95": "pw6b95",
    "HYB_MGGA_XC_PWB6K": "pwb6k",
    "HYB_MGGA_XC_R2SCAN0": "r2scan0",
    "HYB_MGGA_XC_R2SCAN50": "r2scan50",
    "HYB_MGGA_XC_R2SCANH": "r2scanh",
    "HYB_MGGA_XC_REVTPSSH": "revtpssh",
    "HYB_MGGA_XC_TPSS0": "tpss0",
    "HYB_MGGA_XC_TPSS1KCIS": "tpss1kcis",
    "HYB_MGGA_XC_TPSSH": "tpssh",
    "HYB_MGGA_XC_WB97M_V": "wb97m",
}
_BY_PARTS = {tuple(sorted(parts.split("+"))): method for parts, method in METHODS.items()}
_FITTED_WITH_DISPERSION = r".*_(D[234]?|3C|S12[GH]|CF22D|C09X|LV_RPW86|DF3_OPT\d|VCML)"  # libxc gives these without it


def damping(xc_name: str, kind: str, three_body: bool) -> Any:
    """The parameters, as dftd3 or dftd4 takes them."""
    if kind not in KINDS:
        raise InputError(f"Unknown dispersion '{kind}'; use none, {', '.join(_D3_DAMPINGS)} or D4.")
    name = find_functional(xc_name).name
    if (parameters := _load(name, kind, three_body)) is None:
        others = " or ".join(_fitted_kinds(name)) or "none"
        raise InputError(
            f"{kind} has no parameters for {name}; set dispersion: {others}, or use another xc, such as PBE."
        )
    return parameters


def require_own_dispersion(xc_name: str, kind: str | None) -> None:
    """Refuses a functional that is defined with a dispersion term, unless `kind` is one that was fitted for it."""
    name = find_functional(xc_name).name
    if VV10_REPLACEABLE.intersection(_parts(name)):
        problem = "needs non-local correlation (VV10), which is not supported"
    elif any(re.fullmatch(_FITTED_WITH_DISPERSION, part) for part in _parts(name)):
        problem = "is defined with a dispersion term"
    else:
        return
    if not (kinds := _fitted_kinds(name)):
        raise InputError(
            f"xc {name} {problem}, and that dispersion is not supported; use another xc, such as PBE or wB97X-D3."
        )
    if kind not in kinds:
        raise InputError(f"xc {name} {problem}; set dispersion: {' or '.join(kinds)}, as published for it.")


def usual_dispersion(xc_name: str) -> str | None:
    """The first kind that has been fitted for a functional, if any has."""
    return next(iter(_fitted_kinds(find_functional(xc_name).name)), None)


def dispersion_notes(xc_name: str, kind: str | None) -> list[str]:
    """What the correction stands in for."""
    name = find_functional(xc_name).name
    if kind and VV10_REPLACEABLE.intersection(_parts(name)):
        return [f"{kind} takes the place of VV10 in {name}, as published by Najibi and Goerigk."]
    return []


def _parts(name: str) -> tuple[str, ...]:
    return tuple(sorted(SHORT_NAMES.get(name, name).split("+")))


def _fitted_kinds(name: str) -> list[str]:
    return [kind for kind in KINDS if _load(name, kind, False) is not None]


def _load(name: str, kind: str, three_body: bool) -> Any:
    method = _BY_PARTS.get(_parts(name))
    if isinstance(method, dict):
        method = method.get(kind)
    if method is None:
        return None
    try:
        if kind == "D4":
            from dftd4.interface import DampingParam  # only a job that needs it waits for it

            return DampingParam(method=method, atm=three_body)
        return _D3_DAMPINGS[kind](method=method, atm=three_body)
    except RuntimeError:
        return None
