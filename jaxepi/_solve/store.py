"""An ensemble's chunks on disk: a manifest, and a NetCDF file for each chunk, written whole or not at all."""

import json
import os
import re
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .. import __version__
from .._errors import InputError
from .._model import Model, Values
from .digests import digest, digest_of_solver, digest_of_traces
from .members import map_members
from .problem import Problem, epsilon
from .solution import solution_of

FORMAT = 1
_MANIFEST = "ensemble.json"


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")


def _digest_of_values(values: Values) -> str:
    return digest(*(part for path, leaf in jax.tree.leaves_with_path(values) for part in (_name(path), leaf)))


def _write_whole(path: Path, write: Callable[[Path], Any]) -> None:
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")
    try:
        write(draft)
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"store: cannot write {path}: {error.strerror}. The chunks written so far are kept.") from None
    finally:
        draft.unlink(missing_ok=True)


class Store:
    """Opens the folder for this study, or refuses one that holds another."""

    def __init__(self, folder: Any, model: Model, member: Any, own: Values, problem: Problem, size: int) -> None:
        self.folder, self.count = Path(folder), len(jax.tree.leaves(own)[0])
        self._member, self._own, self._problem = member, own, problem
        first = jax.tree.map(lambda leaf: leaf[0], own)
        self._shapes = jax.eval_shape(member, first, problem)
        study = self._describe(model)
        manifest = {"format": FORMAT, "members": self.count, "chunk_size": size, "study": study, "code": self._code()}
        path = self.folder / _MANIFEST
        if path.exists():
            manifest = self._compare(path, manifest)
        else:
            self._create(path, manifest)
        self.size = size = manifest["chunk_size"]
        self.chunks = [slice(start, min(start + size, self.count)) for start in range(0, self.count, size)]
        self._spot_check()

    def holds(self, rows: slice) -> bool:
        return self._path(rows).exists()

    def write(self, rows: slice, piece: Any) -> Any:
        import xarray as xr

        system, variables = self._member.method.system, {}
        own = {"params": jax.tree.map(lambda leaf: leaf[rows], self._own)}
        for path, array in (*jax.tree.leaves_with_path(piece), *jax.tree.leaves_with_path(own)):
            if array.size:
                name = _variable(path)
                axes = ("t", "state") if name == "ys" else (f"{name}.axis{axis}" for axis in range(1, array.ndim))
                variables[name] = (("member", *axes), array)
        coordinates = {"member": np.arange(rows.start, rows.stop, dtype=np.int32)}
        if "ys" in variables:
            coordinates |= {"t": self._problem.ts, "state": system.labels}
        dataset = xr.Dataset(variables, coordinates, {"format": FORMAT})
        _write_whole(self._path(rows), lambda draft: dataset.to_netcdf(draft, engine="scipy"))
        return piece

    def read(self, rows: slice) -> Any:
        import xarray as xr

        def variable(path: Any, like: Any) -> np.ndarray:
            shape = (rows.stop - rows.start, *like.shape)
            array = dataset[_variable(path)].values if like.size else np.zeros(shape)
            return array.reshape(shape).astype(like.dtype)

        try:
            dataset = xr.load_dataset(self._path(rows), engine="scipy")
            return jax.tree.map_with_path(variable, self._shapes)
        except (OSError, ValueError, TypeError, KeyError, IndexError):
            raise InputError(f"store: {self._path(rows)} is damaged. Delete it, and it will be solved again.") from None

    def _path(self, rows: slice) -> Path:
        return self.folder / f"members-{rows.start:010d}.nc"

    def _describe(self, model: Model) -> dict[str, Any]:
        """What defines the results, in a form that does not depend on any library's version."""
        sections = {key: value for key, value in model.to_dict().items() if key not in ("parameters", "functions")}
        problem, method = self._problem, self._member.method
        widths = [] if problem.widths is None else np.asarray(problem.widths).tolist()
        return {
            "model": digest(json.dumps(sections, default=str)),
            "shared values": _digest_of_values({k: v for k, v in problem.values.items() if k not in self._own}),
            "members' values": _digest_of_values(self._own),
            "times": digest(problem.t0, problem.ts),
            "tolerances": [float(problem.rtol), float(problem.atol), int(problem.max_steps)],
            "smoothing": digest(json.dumps(sorted(zip(method.system.switches.labels, widths, strict=False)))),
            "solver": [type(method.solver).__name__, "float64" if epsilon() < 1e-10 else "float32"],
            "peaks": list(method.peaks),
            "reduction": None
            if self._member.reduce is None
            else {_name(path): list(leaf.shape) for path, leaf in jax.tree.leaves_with_path(self._shapes.value)},
        }

    def _code(self) -> dict[str, str]:
        """The user's functions as JAX sees them, which can be compared only under the same versions."""
        system, problem = self._member.method.system, self._problem
        solution = jax.eval_shape(lambda problem: solution_of(self._member.method, problem), problem)
        traces = [jax.make_jaxpr(self._member.summarise)(solution)]
        for name, varying in sorted(system.calls):
            traces.append(jax.make_jaxpr(system.functions[name].call)(problem.values[name], *[1.0] * len(varying)))
        versions = f"jaxepi {__version__} ({digest_of_solver()}), jax {jax.__version__}"
        return {"versions": versions, "digest": digest_of_traces(*traces)}

    def _create(self, path: Path, manifest: dict[str, Any]) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"store: cannot make the folder {self.folder}: {error.strerror}.") from None
        if any(self.folder.glob("members-*.nc")):
            raise InputError(f"store: {self.folder} holds chunks but no {_MANIFEST}. Choose another folder.")
        _write_whole(path, lambda draft: draft.write_text(json.dumps(manifest, indent=2), encoding="utf-8"))

    def _compare(self, path: Path, wanted: dict[str, Any]) -> dict[str, Any]:
        try:
            found = json.loads(path.read_text(encoding="utf-8"))
            if found["format"] > FORMAT:
                raise InputError(f"store: {path} has format {found['format']}. Upgrade jaxepi to read it.")
            differing = [key for key, value in wanted["study"].items() if found["study"][key] != value]
            if found["code"]["versions"] == wanted["code"]["versions"] and found["code"] != wanted["code"]:
                differing = differing or ["reduction or functions"]
        except (OSError, UnicodeError, json.JSONDecodeError, KeyError, TypeError):
            raise InputError(f"store: {path} is not the manifest of an ensemble. Choose another folder.") from None
        if differing:
            self._refuse(", ".join(differing))
        return found

    def _spot_check(self) -> None:
        """Solve one stored chunk again, which catches a changed reduction or function under any versions."""
        rows = next((rows for rows in self.chunks if self.holds(rows)), None)
        if rows is None:
            return
        own = jax.tree.map(lambda leaf: leaf[rows], self._own)
        again = map_members(self._member, own, self._problem, plan=self._member.method.plan, chunk_size=self.size)
        tolerance = 1e3 * float(self._problem.rtol)
        for new, old in zip(jax.tree.leaves(again[0]), jax.tree.leaves(self.read(rows)[0]), strict=True):
            scale = np.max(np.abs(old), where=np.isfinite(old), initial=0)
            if not np.allclose(new, old, rtol=tolerance, atol=tolerance * scale, equal_nan=True):
                self._refuse("results")

    def _refuse(self, what: str) -> None:
        raise InputError(
            f"store: {self.folder} holds a different study: its {what} differ. Choose another folder, or empty it."
        )


def _variable(path: Any) -> str:
    """A name that NetCDF allows."""
    return re.sub(r"[^A-Za-z0-9_.]", lambda match: f"_u{ord(match.group()):04x}", _name(path))
