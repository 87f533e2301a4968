"""Tell a structure file's format from its content and name, and read it."""

import re
from pathlib import Path

from ase import Atoms

from ftcdft.errors import InputError
from ftcdft.io.structures.checks import check_structure
from ftcdft.io.structures.isotopes import check_masses
from ftcdft.io.structures.opening import opened
from ftcdft.io.structures.poscar import CONFIGURATION, is_poscar, read_poscar
from ftcdft.machine.text import plain_punctuation, read_bytes, read_text, unpacked_name

_STRUCTURE_NAME = r"[^.].*\.(cif|vasp|poscar|res|extxyz)|(poscar|contcar)[^.]*"


def read_structure(path: str | Path, periodic: bool = True) -> Atoms:
    """A checked structure; read with `periodic=False`, it needs no cell vectors where its `pbc` is false.

    `info["notes"]` lists what the user should be told, and `arrays["fixed"]` marks the coordinates that the
    file fixes, if any. They are fractional, unless a FixCartesian among `constraints` names them.
    `arrays["masses"]` is set only if the file gives masses or names isotopes.
    """
    file, block = split_block(Path(path))
    try:
        text = plain_punctuation(read_text(file))
    except InputError:
        read_bytes(file)  # fails too, unless the file is merely binary
        text = None
    try:
        atoms = _read(file, text, block)
        check_structure(atoms if periodic else opened(atoms))
        check_masses(atoms)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    atoms.info.setdefault("notes", [])
    return atoms


def structure_files(path: Path) -> list[Path]:
    """The file itself, or those in a folder whose names say that they are structures."""
    if not path.is_dir():
        return [path]
    try:
        names = {file: unpacked_name(file).lower() for file in sorted(path.iterdir()) if file.is_file()}
    except OSError as error:
        raise InputError(f"Cannot read the folder {path} ({error.strerror}): name its files instead.") from None
    if files := [file for file, name in names.items() if re.fullmatch(_STRUCTURE_NAME, name)]:
        return files
    raise InputError(f"The folder {path} holds no .cif, .vasp, .res or POSCAR: name the structure files instead.")


def split_block(path: Path) -> tuple[Path, str | None]:
    """`phases.cif@beta` stands for the data block `beta` of `phases.cif`."""
    match = re.fullmatch(r"(.+\.cif(?:\.\w+)?)@([^/]+)", str(path), re.IGNORECASE)
    return (Path(match[1]), match[2]) if match else (path, None)


def _read(path: Path, text: str | None, block: str | None) -> Atoms:
    name = unpacked_name(path).lower()
    if text is not None:
        if not text.strip():
            raise InputError("The file is empty; give one with a cell and atomic coordinates.")
        if re.search(r"^[ \t]*_(cell[._]length_a|atom_site[._])", text, re.MULTILINE | re.IGNORECASE):
            return _read_cif(text, block)
        has_frames = "xdatcar" in name or re.search(CONFIGURATION, text[:10_000], re.MULTILINE | re.IGNORECASE)
        if is_poscar(text) and not has_frames:
            return read_poscar(text, path.parent)
        # A damaged file is best explained by the reader that its name asks for.
        if name.endswith("cif"):
            return _read_cif(text, block)
        if re.search(r"\.(vasp|poscar)$|^(poscar|contcar)[^.]*$", name) and not has_frames:
            return read_poscar(text, path.parent)
    elif name.endswith("cif"):
        raise InputError("The file is binary; save the CIF as plain text.")
    from ftcdft.io.structures.checked import read_checked  # ase.constraints is slow to import

    return read_checked(path, text)


def _read_cif(text: str, block: str | None) -> Atoms:
    from ftcdft.io.structures.cif import read_cif  # gemmi is slow to import

    return read_cif(text, block)
