"""The [system] table of the matrix model. The defaults are the paper's iodine in krypton."""

from typing import Annotated, Any

from pydantic import Field, PlainValidator, model_validator

from ...errors import SettingError
from ...job.quantities import Energy, InverseLength, Length, Mass
from ...job.schema import Count, SystemTable, Table, Whole, default, mode_numbers

Selection = int | str | list[int] | list[str]
_PAIR_FORMS = ({"depth", "distance", "alpha"}, {"epsilon", "sigma"})
_DEFAULT_PAIRS = {
    "bond": {"depth": "18357 cm-1", "distance": "2.666 Å", "alpha": "1.536 1/Å"},
    "sigma": {"depth": "287 cm-1", "distance": "3.733 Å", "alpha": "1.49 1/Å"},
    "pi": {"depth": "126 cm-1", "distance": "4.30 Å", "alpha": "1.540 1/Å"},
    "host_pair": {"epsilon": "138.7 cm-1", "sigma": "3.58 Å"},
}


class PairTable(Table):
    """A Morse pair (depth, distance, alpha) or a Lennard-Jones pair (epsilon, sigma)."""

    depth: Energy | None = None
    distance: Length | None = None
    alpha: InverseLength | None = None
    epsilon: Energy | None = None
    sigma: Length | None = None

    @model_validator(mode="after")
    def _one_form(self) -> "PairTable":
        if {key for key, value in self if value is not None} not in _PAIR_FORMS:
            raise ValueError("give depth, distance and alpha (Morse), or epsilon and sigma (Lennard-Jones)")
        return self


def _selection(value: Any) -> Selection:
    if isinstance(value, str) or (type(value) is int and value >= 0):
        return value
    if isinstance(value, list) and value and all(isinstance(item, str) for item in value):
        return value
    try:
        return mode_numbers(value)
    except ValueError:
        raise ValueError(
            f'{value!r} selects no modes; give a count, "all", symmetries such as ["Ag", "B1g"], '
            "or distinct mode numbers such as [1, 2, 5]"
        ) from None


Symbol = Annotated[str, Field(pattern=r"^[A-Za-z]{1,3}$")]


class Settings(SystemTable):
    lattice_constant: Length = default("5.683 Å")
    mobile_shells: Annotated[Whole, Field(le=4)] = 2
    fixed_shells: Annotated[Count, Field(le=6)] = 1
    modes: Annotated[Selection, PlainValidator(_selection)] = "all"
    excited_modes: Annotated[Selection, PlainValidator(_selection)] = "all"
    atoms: Annotated[list[Symbol], Field(min_length=2, max_length=2)] = default(["I", "I"])
    masses: Annotated[list[Mass], Field(min_length=2, max_length=2)] = default(["126.90447 amu"] * 2)
    host: Symbol = "Kr"
    host_mass: Mass = default("83.798 amu")
    bond: PairTable
    host_pair: PairTable
    sigma: PairTable
    pi: PairTable | None = None  # None: the same as sigma, an isotropic pair
    second_sigma: PairTable | None = None  # None: the second atom is like the first
    second_pi: PairTable | None = None

    @model_validator(mode="before")
    @classmethod
    def _iodine_in_krypton(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Fill in the paper's parameters, but only where they belong to the atoms that are named."""
        atoms = values.get("atoms", ["I", "I"])
        iodine, krypton = atoms == ["I", "I"], values.get("host", "Kr") == "Kr"
        needed = [] if iodine else ["masses", "bond"]
        needed += [] if krypton else ["host_mass", "lattice_constant", "host_pair"]
        needed += [] if iodine and krypton else ["sigma"]
        if "second_pi" in values:
            needed.append("second_sigma")
        for key in needed:
            if key not in values and set(values) <= set(cls.model_fields):
                raise SettingError(key, "missing, and only iodine in krypton has a default; add it")
        values = dict(values)
        for key, pair in _DEFAULT_PAIRS.items():
            given = values.get(key, {})
            applies = key not in needed and (key != "pi" or (iodine and krypton))
            if applies and isinstance(given, dict) and set(given) <= set(pair):
                values[key] = pair | given
        return values

    def guest_pairs(self) -> list[PairTable]:
        """Σ and Π of the first atom with the host, then those of the second."""
        first = [self.sigma, self.pi or self.sigma]
        return first + ([self.second_sigma, self.second_pi or self.second_sigma] if self.second_sigma else first)
