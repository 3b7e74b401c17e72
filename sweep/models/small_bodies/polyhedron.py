"""A polyhedron of constant density (Werner and Scheeres 1997)."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self, overload

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from torusweep.errors import InputError
from torusweep.models.model import Body
from torusweep.models.small_bodies.mesh import MAX_FACES, check_mesh, read_obj, volume_and_centre
from torusweep.models.small_bodies.shaped import FrameName, Shaped, ShapedSettings, shaped_equations
from torusweep.models.surfaces import MeshSurface
from torusweep.models.systems import SmallBodyName

if TYPE_CHECKING:
    from torusweep.kernels.equations import Equations

# The constant of gravitation (CODATA 2018), as the GM in km³/s² of a cubic kilometre at 1 g/cm³.
_GM_OF_UNIT_DENSITY = 6.6743e-8
# In g/cm³: a tenth of a comet's density, and twice that of the densest metal. A wrong unit is off by 1e9.
_MIN_DENSITY = 0.03
_MAX_DENSITY = 45.0
# The settings on which the density depends.
_SIZE_AND_MASS = frozenset({"body", "gm_km3_s2", "mesh", "mesh_unit_km", "vertices"})


def _circular() -> "Equations":
    return shaped_equations("polyhedron", elliptic=False)


def _elliptic() -> "Equations":
    return shaped_equations("polyhedron", elliptic=True)


class Polyhedron(Shaped):
    """A polyhedron of constant density, spinning about z or locked in a Hill problem.

    The origin moves to the centre of mass. The settings then hold the `vertices` and `faces` as flat lists, so that
    a catalog needs no file. A mesh is refused if its size and the GM give it a density that no body has.

    Parameters
    ----------
    mesh : str or Path, optional
        An OBJ file of a closed surface, with its faces anticlockwise from outside.
    body : str, optional
        A named body, which gives the other defaults: phobos, bennu, ryugu or toutatis.
    gm_km3_s2 : float, optional
        The body's gravitational parameter, in km³/s².
    rate_rad_s : float, optional
        The rate of the frame, in rad/s: that of the body's orbit in a Hill frame, and else its spin.
    frame : {"spinning", "hill"}, default "spinning"
        'spinning' for a lone body that spins about z, or 'hill' for one that is locked to a larger body along -x. A
        named body has its own default.
    eccentricity : float, optional
        The eccentricity of the body's orbit, in a Hill frame.
    mesh_unit_km : float, default 1.0
        The unit of length of the vertices, in km.
    vertices : array_like, default ()
        Three coordinates for each vertex, in place of a file.
    faces : array_like, default ()
        Three vertices for each face, counted from 0, in place of a file.

    References
    ----------
    Werner and Scheeres (1997).

    Examples
    --------
    >>> import torusweep as ts
    >>> model = ts.Polyhedron(
    ...     vertices=[[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, 0]],
    ...     faces=[[0, 1, 2], [3, 1, 0], [3, 2, 1], [3, 0, 2]],
    ...     gm_km3_s2=2e-8,
    ...     rate_rad_s=1e-4,
    ... )
    >>> round(model.secondary.radius_km, 3)
    0.341
    """

    kind = "polyhedron"
    has_costly_field = True
    paths: ClassVar = ("mesh",)

    class Settings(ShapedSettings):
        """The settings of `Polyhedron`."""

        mesh: str | None = Field(
            None, description="An OBJ file of a closed surface, with its faces anticlockwise from outside."
        )
        mesh_unit_km: float = Field(1.0, gt=0, description="The unit of length of the vertices, in km.")
        vertices: tuple[float, ...] = Field(
            (), max_length=9 * MAX_FACES, description="Three coordinates for each vertex, in place of a file."
        )
        faces: tuple[int, ...] = Field(
            (),
            max_length=3 * MAX_FACES,
            description="Three vertices for each face, counted from 0, in place of a file.",
        )

    @overload  # type: ignore[misc]
    def __init__(
        self,
        mesh: str | Path | None = None,
        *,
        body: SmallBodyName | None = None,
        gm_km3_s2: float | None = None,
        rate_rad_s: float | None = None,
        frame: FrameName = "spinning",
        eccentricity: float | None = None,
        mesh_unit_km: float = 1.0,
        vertices: ArrayLike = (),
        faces: ArrayLike = (),
    ) -> None: ...

    def __init__(self, mesh: str | Path | None = None, **settings: Any) -> None:
        self._build(mesh, **settings)
        self._check_density()

    @classmethod
    def restored(cls, **settings: Any) -> Self:
        """Make the model of a stored `spec`. It is spared the check of its density, so that every catalog opens.

        Parameters
        ----------
        **settings
            The entries of the spec, but for its kind.

        Returns
        -------
        Polyhedron
        """
        if "vertices" not in settings:
            return cls(**settings)
        model = cls.__new__(cls)
        model._build(**settings)
        return model

    def replace(self, **settings: Any) -> Self:
        """Make the same model with other settings, and check its density if they change that.

        Parameters
        ----------
        **settings
            The settings to change. None restores a default.

        Returns
        -------
        Polyhedron
        """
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
        vertices = np.reshape(self.settings.vertices, (-1, 3))
        self._faces = np.reshape(self.settings.faces, (-1, 3))
        check_mesh(vertices, self._faces, str(mesh or "the mesh"))
        centred = vertices - volume_and_centre(vertices, self._faces)[1]
        self._vertices = centred * self.settings.mesh_unit_km / self.length_km

    def _check_density(self) -> None:
        given = self.settings
        if given.gm_km3_s2 == given.rate_rad_s == 1:
            return  # The mesh is in the model's own units.
        density = given.gm_km3_s2 / (_GM_OF_UNIT_DENSITY * self._volume_km3)
        if _MIN_DENSITY <= density <= _MAX_DENSITY:
            return
        extent = " × ".join(f"{2 * half:,.6g}" for half in self.axes_km)
        unit_for_rock = given.mesh_unit_km * (density / 2) ** (1 / 3)
        fault = "large" if density < _MIN_DENSITY else "small"
        raise InputError(
            f"{given.mesh or 'the mesh'} is too {fault} for its mass: "
            f"with mesh_unit_km = {given.mesh_unit_km:g} its extent is {extent} km, and gm_km3_s2 = "
            f"{given.gm_km3_s2:g} gives it a density of {density:.2g} g/cm³, outside {_MIN_DENSITY:g} to "
            f"{_MAX_DENSITY:g}. Set mesh_unit_km to the mesh's unit in kilometres (0.001 for metres; "
            f"{unit_for_rock:.2g} would give 2 g/cm³), or correct gm_km3_s2"
        )

    @property
    def _volume_km3(self) -> float:
        return volume_and_centre(self._vertices, self._faces)[0] * self.length_km**3

    @cached_property
    def _body(self) -> Body:
        radius_km = (3 * self._volume_km3 / (4 * math.pi)) ** (1 / 3)
        mesh = MeshSurface(self._vertices[self._faces])
        return Body(self._body_name, (0.0, 0.0, 0.0), radius_km, axes_km=self.axes_km, mesh=mesh)

    @property
    def secondary(self) -> Body:
        """The body, with its centre of mass at the origin."""
        return self._body

    def _outdated_by(self, key: str, value: Any) -> Iterable[str]:
        return ["vertices", "faces"] if key == "mesh" and value else super()._outdated_by(key, value)

    @cached_property
    def axes_km(self) -> tuple[float, ...]:
        """The half-extents of the mesh along x, y and z, in km."""
        return tuple((np.ptp(self._vertices[self._faces], axis=(0, 1)) * self.length_km / 2).tolist())

    @property
    def equations(self) -> Callable[[], "Equations"]:
        """The function that gives the equations of motion."""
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
        """The edges and the faces with their dyads, as the compiled gravity reads them."""
        corners, normals, outwards, density = self._geometry
        i, j = np.triu_indices(3)
        pairs = np.sort(np.stack([self._faces, np.roll(self._faces, -1, axis=1)], axis=-1).reshape(-1, 2))
        edges, which = np.unique(pairs, axis=0, return_inverse=True)
        dyads = np.zeros((len(edges), 6))
        ends = self._vertices[edges]
        np.add.at(dyads, which.ravel(), (normals[:, None, i] * outwards[..., j]).reshape(-1, 6))
        edge_rows = np.column_stack(
            [ends.reshape(-1, 6), density * dyads, np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)]
        )
        face_rows = np.column_stack([corners.reshape(-1, 9), density * normals[:, i] * normals[:, j]])
        return np.concatenate([[len(edges), len(corners)], edge_rows, face_rows], axis=None)

    def plugin_outputs(self, *arguments: np.ndarray) -> Sequence[np.ndarray]:
        """Evaluate the body's gravity face by face, from the integral of 1/r over each, for `verify`.

        Parameters
        ----------
        *arguments : ndarray
            The nondimensional x, y and z of each point.

        Returns
        -------
        sequence of ndarray
            The potential, and the three components of the acceleration.
        """
        corners, normals, outwards, density = self._geometry
        r = corners - np.transpose(arguments)[:, None, None]
        ahead = np.roll(r, -1, axis=2)
        sizes = np.linalg.norm(r, axis=3)
        logs = 2 * np.arctanh(np.linalg.norm(ahead - r, axis=3) / (sizes + np.roll(sizes, -1, axis=2)))
        spread = sizes.prod(axis=2) + ((r * ahead).sum(axis=3) * np.roll(sizes, 1, axis=2)).sum(axis=2)
        heights = (r[:, :, 0] * normals).sum(axis=2)
        half_solid_angles = np.arctan2(np.linalg.det(r), spread)
        integrals = ((r * outwards).sum(axis=3) * logs).sum(axis=2) - 2 * heights * half_solid_angles
        return [density * (heights * integrals).sum(axis=1) / 2, *(-density * integrals @ normals).T]
