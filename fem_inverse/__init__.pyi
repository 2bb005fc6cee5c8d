from .curve.observation import ObservationCurve as ObservationCurve
from .curve.search import find_curve as find_curve
from .errors import ConvergenceError as ConvergenceError
from .errors import FemInverseError as FemInverseError
from .errors import InputError as InputError
from .errors import Interrupted as Interrupted
from .geometry.builtin import box as box
from .inverse.methods import reconstruct as reconstruct
from .inverse.result import Result as Result
from .io.meshes import read_mesh as read_mesh
from .io.problem_file import load_problem as load_problem
from .io.results import load_result as load_result
from .io.results import save_result as save_result
from .model.coefficient import Coefficient as Coefficient
from .model.data import Data as Data
from .model.materials import Contact as Contact
from .model.materials import Region as Region
from .model.problem import Boundary as Boundary
from .model.problem import Problem as Problem
from .model.settings import Settings as Settings
from .model.tabulated import Tabulated as Tabulated
from .model.units import Units as Units
from .model.unknown import Unknown as Unknown
from .observe.simulate import Solution as Solution
from .observe.simulate import simulate as simulate
from .recovery.patches import PatchRecovery as PatchRecovery

__version__: str
