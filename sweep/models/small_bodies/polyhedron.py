"""A polyhedron of constant density (Werner and Scheeres 1997)."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from pydantic import Field, PositiveFloat

from torusweep.errors import InputError
from torusweep.models.model import Body
from torusweep.models.small_bodies.mesh import MAX_FACES, check_mesh, read_obj, volume_and_centre
from torusweep.models.small_bodies.shaped import Shaped, ShapedSettings, shaped_equations
from torusweep.models.surfaces import MeshSurface

if TYPE_CHECKING:
    from torusweep.kernels.equations import Equations

# The constant of gravitation (CODATA 2018), as the GM in km³/s² of a cubic kilometre at 1 g/cm³.
_GM_OF_UNIT_DENSITY = 6.6743e-8
# In g/cm³: a tenth of a comet's density, and twice that of the densest metal. A wrong unit is off by 1e9.
_LEAST_DENSITY, _GREATEST_DENSITY = 0.03, 45.0
# The settings on which the density depends.
_SIZE_AND_MASS = frozenset({"body", "gm_km3_s2", "mesh", "mesh_unit_km", "vertices"})


def _circular() -> "Equations":
    return shaped_equations("polyhedron", False)


def _elliptic() -> "Equations":
    return shaped_equations("polyhedron", True)


class Polyhedron(Shaped):
    """From an OBJ file, `mesh`, whose unit is `mesh_unit_km`. The origin moves to the centre of mass.

    The settings then hold the `vertices` and `faces` as flat lists, so that a catalog needs no file.
    A mesh is refused if its size and the GM give it a density that no body has.
    """

    kind = "polyhedron"
    has_costly_field = True
    paths: ClassVar = ("mesh",)

    class Settings(ShapedSettings):
        mesh: str | None = None
        mesh_unit_km: PositiveFloat = 1.0
        vertices: tuple[float, ...] = Field((), max_length=9 * MAX_FACES)
        faces: tuple[int, ...] = Field((), max_length=3 * MAX_FACES)

    def __init__(self, mesh: str | Path | None = None, **settings: Any) -> None:
        self._build(mesh, **settings)
        self._check_density()

    @classmethod
    def restored(cls, **settings: Any) -> Self:
        if "vertices" not in settings:
            return cls(**settings)
        model = cls.__new__(cls)
        model._build(**settings)
        return model

    def replace(self, **settings: Any) -> Self:
        model = super().replace(**settings)
        if _SIZE_AND_MASS.intersection(settings):
            model._check_density()
        return model

    def _build(self, mesh: str | Path | None = None, **settings: Any) -> None:
        if mesh is not None and "vertices" not in settings:
            settings["vertices"], settings["faces"] = read_obj(str(mesh))
        try:
            lists = {
                key: np.ravel(settings[key]).tolist() for key in ("vertices", "faces") if key in settings
            }
        except ValueError:
            raise InputError("each vertex and each face is three numbers") from None
        super().__init__(mesh=mesh and Path(mesh).name, **settings | lists)
        if not self.settings.faces or len(self.settings.vertices) % 3 or len(self.settings.faces) % 3:
            raise InputError("give a mesh, or vertices and faces in threes")
        vertices, self._faces = (
            np.reshape(self.settings.vertices, (-1, 3)),
            np.reshape(self.settings.faces, (-1, 3)),
        )
        check_mesh(vertices, self._faces, str(mesh or "the mesh"))
        centred = vertices - volume_and_centre(vertices, self._faces)[1]
        self._vertices = centred * self.settings.mesh_unit_km / self.length_km

    def _check_density(self) -> None:
        given = self.settings
        if given.gm_km3_s2 == given.rate_rad_s == 1:
            return  # The mesh is in the model's own units.
        density = given.gm_km3_s2 / (_GM_OF_UNIT_DENSITY * self._volume_km3)
        if _LEAST_DENSITY <= density <= _GREATEST_DENSITY:
            return
        extent = " × ".join(f"{2 * half:,.6g}" for half in self.axes_km)
        unit_for_rock = given.mesh_unit_km * (density / 2) ** (1 / 3)
        raise InputError(
            f"{given.mesh or 'the mesh'} is too {'large' if density < _LEAST_DENSITY else 'small'} for its mass: "
            f"with mesh_unit_km = {given.mesh_unit_km:g} its extent is {extent} km, and gm_km3_s2 = "
            f"{given.gm_km3_s2:g} gives it a density of {density:.2g} g/cm³, outside {_LEAST_DENSITY:g} to "
            f"{_GREATEST_DENSITY:g}. Set mesh_unit_km to the mesh's unit in kilometres (0.001 for metres; "
            f"{unit_for_rock:.2g} would give 2 g/cm³), or correct gm_km3_s2"
        )

    @property
    def _volume_km3(self) -> float:
        return volume_and_centre(self._vertices, self._faces)[0] * self.length_km**3

    @cached_property
    def _body(self) -> Body:
        radius_km = (3 * self._volume_km3 / (4 * math.pi)) ** (1 / 3)
        mesh = MeshSurface(self._vertices[self._faces])
        return Body(self._name, (0.0, 0.0, 0.0), radius_km, axes_km=self.axes_km, mesh=mesh)

    @property
    def secondary(self) -> Body:
        return self._body

    def _outdated_by(self, key: str, value: Any) -> Iterable[str]:
        return ["vertices", "faces"] if key == "mesh" and value else super()._outdated_by(key, value)

    @cached_property
    def axes_km(self) -> tuple[float, ...]:
        return tuple((np.ptp(self._vertices[self._faces], axis=(0, 1)) * self.length_km / 2).tolist())

    @property
    def equations(self) -> Callable[[], "Equations"]:
        return _elliptic if self.forcing else _circular

    @cached_property
    def _geometry(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """Each face's corners, its normal, the outward normals of its edges within it, and the density."""
        corners = self._vertices[self._faces]
        sides = np.roll(corners, -1, axis=1) - corners
        normals = np.cross(sides[:, 0], sides[:, 1])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        outwards = np.cross(sides / np.linalg.norm(sides, axis=2, keepdims=True), normals[:, None])
        return corners, normals, outwards, 1 / volume_and_centre(self._vertices, self._faces)[0]

    @cached_property
    def data(self) -> np.ndarray:
        (corners, normals, outwards, density), (i, j) = self._geometry, np.triu_indices(3)
        pairs = np.sort(np.stack([self._faces, np.roll(self._faces, -1, axis=1)], axis=-1).reshape(-1, 2))
        edges, which = np.unique(pairs, axis=0, return_inverse=True)
        dyads, ends = np.zeros((len(edges), 6)), self._vertices[edges]
        np.add.at(dyads, which.ravel(), (normals[:, None, i] * outwards[..., j]).reshape(-1, 6))
        edge_rows = np.column_stack(
            [ends.reshape(-1, 6), density * dyads, np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)]
        )
        face_rows = np.column_stack([corners.reshape(-1, 9), density * normals[:, i] * normals[:, j]])
        return np.concatenate([[len(edges), len(corners)], edge_rows, face_rows], axis=None)

    def plugin_outputs(self, *arguments: np.ndarray) -> Sequence[np.ndarray]:
        """Face by face, from the integral of 1/r over each."""
        corners, normals, outwards, density = self._geometry
        r = corners - np.transpose(arguments)[:, None, None]
        ahead, sizes = np.roll(r, -1, axis=2), np.linalg.norm(r, axis=3)
        logs = 2 * np.arctanh(np.linalg.norm(ahead - r, axis=3) / (sizes + np.roll(sizes, -1, axis=2)))
        spread = sizes.prod(axis=2) + ((r * ahead).sum(axis=3) * np.roll(sizes, 1, axis=2)).sum(axis=2)
        heights = (r[:, :, 0] * normals).sum(axis=2)
        integrals = ((r * outwards).sum(axis=3) * logs).sum(axis=2) - 2 * heights * np.arctan2(
            np.linalg.det(r), spread
        )
        return [density * (heights * integrals).sum(axis=1) / 2, *(-density * integrals @ normals).T]
