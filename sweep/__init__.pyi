# The public names. Type checkers and editors read this file, and so does `__init__.py`, to load each on first use.

from torusweep.atlas.atlas import Atlas as Atlas
from torusweep.atlas.atlas import open_catalog as open_catalog
from torusweep.atlas.exporting import export as export
from torusweep.atlas.merge import merge as merge
from torusweep.atlas.verify import Verification as Verification
from torusweep.atlas.verify import verify as verify
from torusweep.catalogs.query.selection import Selection as Selection
from torusweep.catalogs.reader import Catalog as Catalog
from torusweep.catalogs.schema import Column as Column
from torusweep.catalogs.schema import Ragged as Ragged
from torusweep.catalogs.schema import Table as Table
from torusweep.cluster.errors import ClusterError as ClusterError
from torusweep.cluster.errors import WorkspaceError as WorkspaceError
from torusweep.cluster.profile import Profile as Profile
from torusweep.connecting.connection import Connection as Connection
from torusweep.connecting.families import ConnectionFamily as ConnectionFamily
from torusweep.connecting.families import connection_family as connection_family
from torusweep.connecting.search import connections as connections
from torusweep.connecting.search import near_misses as near_misses
from torusweep.errors import CatalogError as CatalogError
from torusweep.errors import ConvergenceError as ConvergenceError
from torusweep.errors import InputError as InputError
from torusweep.errors import QueryError as QueryError
from torusweep.formations.matching import Formation as Formation
from torusweep.formations.matching import formation as formation
from torusweep.formations.matching import pseudo_circular as pseudo_circular
from torusweep.formations.periods import ZonalPeriods as ZonalPeriods
from torusweep.formations.periods import zonal_periods as zonal_periods
from torusweep.kernels.equations import Equations as Equations
from torusweep.kernels.equations import PointMass as PointMass
from torusweep.kernels.events import Event as Event
from torusweep.kernels.flow import Flow as Flow
from torusweep.kernels.flow import Hits as Hits
from torusweep.kernels.flow import Propagation as Propagation
from torusweep.kernels.integration.integrator import Status as Status
from torusweep.manifolds.arcs import ManifoldArcs as ManifoldArcs
from torusweep.manifolds.manifold import Manifold as Manifold
from torusweep.manifolds.measures import departure_times as departure_times
from torusweep.manifolds.measures import impacts as impacts
from torusweep.manifolds.sections import Section as Section
from torusweep.measures import Quantity as Quantity
from torusweep.measures import register_quantity as register_quantity
from torusweep.models.cr3bp import CR3BP as CR3BP
from torusweep.models.ephemeris import Ephemeris as Ephemeris
from torusweep.models.epochs import epoch_seconds as epoch_seconds
from torusweep.models.epochs import epoch_text as epoch_text
from torusweep.models.forced import BCR4BP as BCR4BP
from torusweep.models.forced import ECR4BP as ECR4BP
from torusweep.models.forced import ER3BP as ER3BP
from torusweep.models.hill import AugmentedHill as AugmentedHill
from torusweep.models.hill import EllipticHill as EllipticHill
from torusweep.models.hill import Hill as Hill
from torusweep.models.model import Body as Body
from torusweep.models.model import Forcing as Forcing
from torusweep.models.model import Model as Model
from torusweep.models.model import Shadow as Shadow
from torusweep.models.registry import register_model as register_model
from torusweep.models.settings import Configured as Configured
from torusweep.models.small_bodies.ellipsoid import Ellipsoid as Ellipsoid
from torusweep.models.small_bodies.polyhedron import Polyhedron as Polyhedron
from torusweep.models.surfaces import Surface as Surface
from torusweep.models.three_body import ThreeBody as ThreeBody
from torusweep.models.user import UserModel as UserModel
from torusweep.models.zonal import RotatingKepler as RotatingKepler
from torusweep.models.zonal import Zonal as Zonal
from torusweep.numerics.problem import Termination as Termination
from torusweep.orbits.correction import correct as correct
from torusweep.orbits.family import Bifurcation as Bifurcation
from torusweep.orbits.family import Family as Family
from torusweep.orbits.floquet import CentreMode as CentreMode
from torusweep.orbits.following import family_through as family_through
from torusweep.orbits.named.families import family as family
from torusweep.orbits.named.names import resonant_period as resonant_period
from torusweep.orbits.orbit import Orbit as Orbit
from torusweep.records import register_record as register_record
from torusweep.records.base import Record as Record
from torusweep.records.base import View as View
from torusweep.records.checks.audit import Audit as Audit
from torusweep.records.checks.reintegration import Segments as Segments
from torusweep.records.paths import Drawing as Drawing
from torusweep.records.paths import Lines as Lines
from torusweep.records.paths import SampledPath as SampledPath
from torusweep.records.paths import Sampling as Sampling
from torusweep.surveys.execution.engine import run as run
from torusweep.surveys.execution.progress import Progress as Progress
from torusweep.surveys.execution.report import Failure as Failure
from torusweep.surveys.execution.report import Report as Report
from torusweep.surveys.execution.submission import cancel as cancel
from torusweep.surveys.execution.submission import submit as submit
from torusweep.surveys.importing import import_orbits as import_orbits
from torusweep.surveys.stage import Estimate as Estimate
from torusweep.surveys.stage import Stage as Stage
from torusweep.surveys.stage import Task as Task
from torusweep.surveys.stages import register_stage as register_stage
from torusweep.surveys.typed_stage import RowStage as RowStage
from torusweep.surveys.typed_stage import StoredResult as StoredResult
from torusweep.surveys.typed_stage import TaskInputs as TaskInputs
from torusweep.surveys.typed_stage import TypedStage as TypedStage
from torusweep.tori.analysis.extent import Extent as Extent
from torusweep.tori.analysis.maps import TorusMap as TorusMap
from torusweep.tori.analysis.maps import torus_map as torus_map
from torusweep.tori.analysis.normal import Bundle as Bundle
from torusweep.tori.branch import Branch as Branch
from torusweep.tori.branch import continue_tori as continue_tori
from torusweep.tori.lissajous import lissajous as lissajous
from torusweep.tori.neighbourhood import relative_motion as relative_motion
from torusweep.tori.neighbourhood import resonant_orbits as resonant_orbits
from torusweep.tori.neighbourhood import stable_region as stable_region
from torusweep.tori.parameter_continuation import ModelContinuation as ModelContinuation
from torusweep.tori.parameter_continuation import carry as carry
from torusweep.tori.parameter_continuation import continue_model as continue_model
from torusweep.tori.search.optimisation import optimise as optimise
from torusweep.tori.search.targeting import UnreachableError as UnreachableError
from torusweep.tori.search.targeting import torus_at as torus_at
from torusweep.tori.torus import Torus as Torus
from torusweep.transfers.ballistic import ballistic_transfers as ballistic_transfers
from torusweep.transfers.conics import Elements as Elements
from torusweep.transfers.conics import hohmann as hohmann
from torusweep.transfers.conics import lambert as lambert
from torusweep.transfers.coupled import coupled_transfers as coupled_transfers
from torusweep.transfers.interplanetary import lambert_transfers as lambert_transfers
from torusweep.transfers.interplanetary import mmat as mmat
from torusweep.transfers.oem import oem_text as oem_text
from torusweep.transfers.patch_points import PatchPoints as PatchPoints
from torusweep.transfers.refinement import Refined as Refined
from torusweep.transfers.refinement import refine as refine
from torusweep.transfers.results import Transfers as Transfers
from torusweep.transfers.transfer import Transfer as Transfer
from torusweep.transfers.transfer import TransferEnd as TransferEnd
from torusweep.transfers.zero_cost import zero_cost_transfers as zero_cost_transfers

__version__: str

# Written out, since a type checker takes a bare declaration for an empty list.
__all__ = [
    "BCR4BP",
    "CR3BP",
    "ECR4BP",
    "ER3BP",
    "Atlas",
    "Audit",
    "AugmentedHill",
    "Bifurcation",
    "Body",
    "Branch",
    "Bundle",
    "Catalog",
    "CatalogError",
    "CentreMode",
    "ClusterError",
    "Column",
    "Configured",
    "Connection",
    "ConnectionFamily",
    "ConvergenceError",
    "Drawing",
    "Elements",
    "Ellipsoid",
    "EllipticHill",
    "Ephemeris",
    "Equations",
    "Estimate",
    "Event",
    "Extent",
    "Failure",
    "Family",
    "Flow",
    "Forcing",
    "Formation",
    "Hill",
    "Hits",
    "InputError",
    "Lines",
    "Manifold",
    "ManifoldArcs",
    "Model",
    "ModelContinuation",
    "Orbit",
    "PatchPoints",
    "PointMass",
    "Polyhedron",
    "Profile",
    "Progress",
    "Propagation",
    "Quantity",
    "QueryError",
    "Ragged",
    "Record",
    "Refined",
    "Report",
    "RotatingKepler",
    "RowStage",
    "SampledPath",
    "Sampling",
    "Section",
    "Segments",
    "Selection",
    "Shadow",
    "Stage",
    "Status",
    "StoredResult",
    "Surface",
    "Table",
    "Task",
    "TaskInputs",
    "Termination",
    "ThreeBody",
    "Torus",
    "TorusMap",
    "Transfer",
    "TransferEnd",
    "Transfers",
    "TypedStage",
    "UnreachableError",
    "UserModel",
    "Verification",
    "View",
    "WorkspaceError",
    "Zonal",
    "ZonalPeriods",
    "ballistic_transfers",
    "cancel",
    "carry",
    "connection_family",
    "connections",
    "continue_model",
    "continue_tori",
    "correct",
    "coupled_transfers",
    "departure_times",
    "epoch_seconds",
    "epoch_text",
    "export",
    "family",
    "family_through",
    "formation",
    "hohmann",
    "impacts",
    "import_orbits",
    "lambert",
    "lambert_transfers",
    "lissajous",
    "merge",
    "mmat",
    "near_misses",
    "oem_text",
    "open_catalog",
    "optimise",
    "pseudo_circular",
    "refine",
    "register_model",
    "register_quantity",
    "register_record",
    "register_stage",
    "relative_motion",
    "resonant_orbits",
    "resonant_period",
    "run",
    "stable_region",
    "submit",
    "torus_at",
    "torus_map",
    "verify",
    "zero_cost_transfers",
    "zonal_periods",
]
