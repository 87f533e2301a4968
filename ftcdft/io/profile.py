"""A slab's plane-averaged potential as a table and a plot, beside its results file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ftcdft.io.exports import write_csv
from ftcdft.io.figures import COLOURS, saved_axes
from ftcdft.io.geometries import writing

_DEPTH = 8.0  # eV below the Fermi level, to which the wells of the nuclei are shown


def write_profile(results: Path, values: Mapping[str, Any]) -> tuple[Path, Path]:
    """`values` are those of `run`."""
    table, plot = (results.with_name(f"{results.stem}.planar.{suffix}") for suffix in ("csv", "png"))
    profile = values["potential"]
    heights, energies = profile["height_a"], [one - values["fermi_ev"] for one in profile["energy_ev"]]
    with writing(table):
        write_csv(table, profile)
    with writing(plot), saved_axes(plot, 2.4) as axes:
        axes.plot(heights, energies, color=COLOURS[0])
        axes.axhline(0, color="0.6", linestyle=":", linewidth=0.5)
        for work, edge, side in zip(values.get("work_function_ev", ()), (0, -1), ("left", "right"), strict=False):
            axes.annotate(f" {work:.2f} eV ", (heights[edge], work), (0, 3), textcoords="offset points", ha=side)
        axes.set(xlabel="Height above the slab's middle (Å)", ylabel=r"Potential energy $- E_\mathrm{F}$ (eV)")
        axes.set(xlim=(heights[0], heights[-1]), ylim=(max(min(energies), -_DEPTH), max(*energies, 0.0) + 1.5))
    return table, plot
