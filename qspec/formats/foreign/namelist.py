"""The header of an FCIDUMP file: a Fortran namelist, from &FCI to &END."""

import re
from dataclasses import dataclass

from qspec.core.errors import InputError
from qspec.formats.foreign.notes import list_a_few, note
from qspec.formats.foreign.text import excerpt

_START = re.compile(r"^[ \t]*[&$]FCI\b", re.IGNORECASE | re.MULTILINE)
_END = re.compile(r"[&$]END\b|/|[&$][ \t]*$", re.IGNORECASE | re.MULTILINE)
_UNSUPPORTED = {"TREL": "relativistic, and mix the spins", "ST": "not Hermitian"}
_WHOLE = r"[+-]?\d{1,18}"


@dataclass(frozen=True)
class Header:
    """The settings in the header of an FCIDUMP file. Names in capitals are the header's keys.

    Attributes:
        size: NORB, the number of orbitals. Some unrestricted files count each spin separately.
        ms2: The number of electrons with spin up, less that with spin down.
        unrestricted: Which of "IUHF" and "UHF" are set. Either gives each spin its own orbitals.
        symmetry: PERMSYM, if stated: (pq|rs) has 8-fold (real orbitals) or 4-fold symmetry.
        complex_flag: The name of a key that marks the orbitals as complex; "" if there is none.
        momenta: Each orbital's angular (SYMLZ) or crystal (KSYM) momentum, as a whole number.
        modulus: KMOD: those momenta add modulo this number. With 0 they add as plain numbers.
    """

    size: int
    electrons: int
    ms2: int
    unrestricted: tuple[str, ...]
    symmetry: int | None
    complex_flag: str
    momenta: tuple[int, ...]
    modulus: int


def is_fcidump(text: str) -> bool:
    """Whether a text is an FCIDUMP file: one of its first lines opens the namelist &FCI."""
    return bool(_START.search(text[:10_000]))


def parse_header(text: str) -> tuple[Header, int]:
    """The header of an FCIDUMP text without comments, and the index of the character after it."""
    start = _START.search(text)
    if not start or not (end := _END.search(text, start.end())):
        raise InputError("the header of an FCIDUMP file must end in &END or /.")
    if text[: start.start()].strip():
        note("skipped the lines above &FCI")
    values = _split_settings(settings := text[start.end() : end.start()])
    for name, kind in _UNSUPPORTED.items():
        if _pop_flag(values, name):
            raise InputError(f"{name} says that the integrals are {kind}. qspec reads no such H.")
    size, electrons = _pop_whole(values, "NORB"), _pop_whole(values, "NELEC")
    if "MS2" not in values:
        values["MS2"] = str(electrons % 2)
        note(f"took MS2 to be {values['MS2']}")
    ms2 = _pop_whole(values, "MS2")
    unrestricted = tuple(name for name in ("IUHF", "UHF") if _pop_flag(values, name))
    symmetry = _pop_symmetry(values)
    momenta, modulus = _pop_list(values, "SYMLZ", size), 0
    if len(re.findall(r"\d+", values.get("KSYM", ""))) > 1:
        wave_numbers = _pop_list(values, "KSYM", size)
        if not any(momenta):
            momenta, modulus = wave_numbers, _pop_whole(values, "KMOD") if "KMOD" in values else 0
    flags = [name for name in ("IGENERAL", "KSYM", "PROPBITLEN") if _pop_flag(values, name)]
    if set(re.findall(r"\d+", values.pop("ORBSYM", ""))) - {"1"} or any(momenta):
        note("did not keep to ISYM, so levels of every spatial symmetry are found")
    if unused := sorted(values.keys() - {"ISYM", "SYML", "NPROP", "ITGENERAL"}):
        if damaged := re.search(rf"\b\d+(?:{'|'.join(unused)})(?=\s*=)", settings, re.IGNORECASE):
            raise InputError(f"{excerpt(damaged[0])} in the header is neither a name nor a value.")
        note(f"did not use {list_a_few(unused)}")
    flag = flags[0] if flags else ""
    return Header(size, electrons, ms2, unrestricted, symmetry, flag, momenta, modulus), end.end()


def _split_settings(text: str) -> dict[str, str]:
    text = re.sub(r"\bKSYM\b(?! *=)", "KSYM=1", text, flags=re.IGNORECASE)  # As Dice has it.
    before, *parts = re.split(r"([A-Za-z]\w*)\s*=", text)
    names = [name.upper() for name in parts[::2]]
    if before.strip(", \t\n") or len(set(names)) < len(names):
        raise InputError("the header must be a list of NAME=value, with each name once.")
    values = {name: value.strip(", \t\n") for name, value in zip(names, parts[1::2], strict=True)}
    for name in ("ISYM", "ORBSYM", "SYML"):
        if "=" in values.get(name, ""):
            raise InputError(f"the header has a value with no name, in {excerpt(values[name])}.")
    return values


def _pop_whole(values: dict[str, str], name: str) -> int:
    if not re.fullmatch(r"[+-]?\d{1,6}", value := values.pop(name, ""), re.ASCII):
        raise InputError(f"the header needs {name}= and a whole number; got {excerpt(value)}.")
    return int(value)


def _pop_symmetry(values: dict[str, str]) -> int | None:
    """Take out PERMSYM, as 4 or 8. A file with less symmetry lists more, and is read as 4."""
    if "PERMSYM" not in values:
        return None
    if (symmetry := _pop_whole(values, "PERMSYM")) not in (1, 2, 4, 8):
        raise InputError(f"PERMSYM must be 1, 2, 4 or 8; got {symmetry}.")
    return max(symmetry, 4)


def _pop_flag(values: dict[str, str], name: str) -> bool:
    value = values.pop(name, "0")
    if re.fullmatch(_WHOLE, value, re.ASCII):
        return int(value) != 0
    if (word := value.strip(".").upper()) not in ("T", "TRUE", "F", "FALSE"):
        raise InputError(f"{name} must be a whole number, .TRUE. or .FALSE.; got {excerpt(value)}.")
    return word[0] == "T"


def _pop_list(values: dict[str, str], name: str, size: int) -> tuple[int, ...]:
    """A whole number for each orbital, or none. Fortran writes 3*0 for 0,0,0."""
    if name not in values:
        return ()
    words = (text := values.pop(name)).replace(",", " ").split()
    runs = [re.fullmatch(rf"(?:(\d{{1,4}})\*)?({_WHOLE})", word, re.ASCII) for word in words]
    found = tuple(int(run[2]) for run in runs if run for _ in range(int(run[1] or 1)))
    if not all(runs) or (any(found) and len(found) < size) or any(found[size:]):
        raise InputError(f"{name} needs {size} whole numbers; got {excerpt(text)}.")
    return found[:size]
