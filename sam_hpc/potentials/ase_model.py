"""Any structure with any ASE calculator, evaluated on the fly."""

import shutil
import sys
import tempfile
import weakref
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from ..errors import InputError, SettingError
from ..job.quantities import Mass
from ..job.schema import Count, SystemTable, by_number, default
from ..units import ANGSTROM, DALTON, EV
from .base import Arrays, Potential
from .minimum import Molecule, check_derivative, prepare_minimum
from .python_surface import Functions, PythonSurface
from .structure import read_structure

_FORCE_LIMIT = 1e-3  # eV/Å; Newton steps do the rest
_OPTIMISER_STEPS = 2000
_MINIMUM_STEP = 0.25  # mass-weighted; 0.003 Å for hydrogen


class Settings(SystemTable):
    structure: str
    calculator: str
    options: dict[str, Any] = default({})
    frame: Count | None = None
    masses: Annotated[dict[int, Mass], BeforeValidator(by_number)] = default({})
    fixed_atoms: list[Count] = default([])
    difference_step: Annotated[float, Field(gt=0, le=0.5)] = 0.005
    file_keys = ("structure",)

    def file_contents(self) -> dict[str, Any]:
        atoms = read_structure(Path(self.structure), self.frame, quiet=True)
        arrays = (atoms.numbers, atoms.positions + 0.0, atoms.get_masses(), atoms.cell.array, atoms.pbc)
        extras = (atoms.get_initial_charges(), atoms.get_initial_magnetic_moments(), _fixed_in_file(atoms))
        return {"structure": [array.tolist() for array in (*arrays, *extras)]}


def _fixed_in_file(atoms: Any) -> np.ndarray:
    fixed = np.zeros(len(atoms), bool)
    for constraint in atoms.constraints:
        if type(constraint).__name__ != "FixAtoms":
            raise SettingError("system.structure", f"{type(constraint).__name__} is not supported; fix whole atoms")
        fixed[constraint.get_indices()] = True
    return fixed


def _calculator_factory(settings: Settings) -> Any:
    key = "system.calculator"
    module, _, name = settings.calculator.rpartition(":" if ":" in settings.calculator else ".")
    if not module:
        raise SettingError(key, 'write it as "module:Class", such as "tblite.ase:TBLite"')
    if (beside := str(Path(settings.structure).parent)) not in sys.path:
        sys.path.append(beside)
    try:
        return getattr(import_module(module), name)
    except Exception as error:
        raise SettingError(
            key, f"cannot load it ({error}); check the name and install its package (tblite: the `xtb` extra)"
        ) from None


class _Calculator:
    """A calculator in atomic units, working in a folder of its own."""

    def __init__(self, settings: Settings, atoms: Any) -> None:
        factory = _calculator_factory(settings)
        try:
            self._calculator = calculator = factory(**settings.options)
        except Exception as error:
            raise SettingError("system.options", f"the calculator refused them ({error}); see its manual") from None
        if hasattr(calculator, "directory"):
            parent = Path(calculator.directory) if "directory" in settings.options else None
            if parent:
                parent.mkdir(parents=True, exist_ok=True)
            calculator.directory = Path(tempfile.mkdtemp(prefix="sam-hpc-", dir=parent))
            if not parent:
                weakref.finalize(self, shutil.rmtree, calculator.directory, ignore_errors=True)
        self.atoms = atoms
        atoms.set_constraint()
        atoms.calc = calculator
        has_hessian = hasattr(calculator, "get_hessian") or "hessian" in getattr(
            calculator, "implemented_properties", ()
        )
        self.functions = Functions(
            self._energy, self._gradient, self._hessian if has_hessian else None, settings.difference_step
        )

    def forget(self) -> None:
        """Drop what was learnt from earlier geometries, such as the SCF guess."""
        if hasattr(self._calculator, "reset"):
            self._calculator.reset()
        else:
            self._calculator.atoms, self._calculator.results = None, {}

    def _at(self, place: np.ndarray) -> Any:
        self.atoms.positions[:] = place.reshape(-1, 3) / ANGSTROM
        return self.atoms

    def _energy(self, place: np.ndarray) -> float:
        return self._at(place).get_potential_energy() * EV

    def _gradient(self, place: np.ndarray) -> np.ndarray:
        return self._at(place).get_forces().ravel() * (-EV / ANGSTROM)

    def _hessian(self, place: np.ndarray) -> np.ndarray:
        calculator, atoms = self._calculator, self._at(place)
        hessian = (
            calculator.get_hessian(atoms)
            if hasattr(calculator, "get_hessian")
            else calculator.get_property("hessian", atoms)
        )
        return np.reshape(hessian, (len(place), len(place))) * (EV / ANGSTROM**2)


def _optimise(atoms: Any, fixed: np.ndarray) -> np.ndarray:
    from ase.constraints import FixAtoms
    from ase.optimize import BFGS

    atoms.set_constraint(FixAtoms(mask=fixed))
    BFGS(atoms, logfile=None, maxstep=0.1).run(fmax=_FORCE_LIMIT, steps=_OPTIMISER_STEPS)
    atoms.set_constraint()
    return atoms.positions.ravel() * ANGSTROM


class Model(Potential):
    @staticmethod
    def prepare(settings: Settings) -> Arrays:
        atoms, source = read_structure(Path(settings.structure), settings.frame), settings.structure
        masses, fixed = atoms.get_masses() * DALTON, _fixed_in_file(atoms)
        for key in ("masses", "fixed_atoms"):
            if (last := max(getattr(settings, key), default=0)) > len(atoms):
                raise SettingError(f"system.{key}", f"there is no atom {last}; choose from 1 to {len(atoms)}")
        masses[[number - 1 for number in settings.masses]] = list(settings.masses.values())
        fixed[[number - 1 for number in settings.fixed_atoms]] = True
        calculator = _Calculator(settings, atoms)
        functions, molecule = (calculator.functions, Molecule(atoms.get_chemical_symbols(), fixed, atoms.pbc.any()))
        try:
            place = _optimise(atoms, fixed)
            if functions.hessian:
                steps, what = np.full(len(place), 0.01), f"{settings.calculator}: the Hessian"
                check_derivative(functions.gradient, functions.hessian, place, steps, what)
            return prepare_minimum(functions, place, np.repeat(masses, 3), molecule, _MINIMUM_STEP, source)
        except InputError:
            raise
        except Exception as error:
            raise SettingError(
                "system.calculator",
                f"it failed on {source} ({type(error).__name__}: {error}); check system.options and the structure",
            ) from None

    def surface(self, moving: np.ndarray) -> PythonSurface:
        atoms = read_structure(Path(self.settings.structure), self.settings.frame, quiet=True)
        calculator = _Calculator(self.settings, atoms)
        surface = PythonSurface(calculator.functions, self.prepared)
        surface.forget = calculator.forget
        return surface
