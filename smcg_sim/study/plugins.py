"""Users' own algorithms, metrics and parts of a scene: registering, loading and hashing them."""

import difflib
import hashlib
import re
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast, get_args, get_origin

from smcg_sim.algorithms.base import Algorithm, SetMembership
from smcg_sim.algorithms.batch import Batch
from smcg_sim.algorithms.bounds import BOUNDS, Bound
from smcg_sim.algorithms.names import ALGORITHMS
from smcg_sim.core.errors import InputError
from smcg_sim.core.fingerprint import Fingerprint, digest, file_digest
from smcg_sim.core.settings import Settings, canonical, is_plain_data, name_of, not_plain_data
from smcg_sim.core.usercode import is_built_in, is_the_users, pointing_at_user_code
from smcg_sim.model.metrics import METRICS, Metric
from smcg_sim.model.mismatch import PERTURBATIONS, Perturbation
from smcg_sim.model.noise import NOISES, Noise
from smcg_sim.model.waveforms import MODULATIONS, WAVEFORMS, Waveform

Kind = TypeVar("Kind", bound=type[Settings])

# For each base class: its table of names, the method that a plug-in must define, and its hooks.
FAMILIES: dict[Any, tuple[Any, str, list[str]]] = {
    Batch: (ALGORITHMS, "weights(self, data)", []),
    Algorithm: (ALGORITHMS, "update(s, x)", ["observe", "check"]),
    Bound: (BOUNDS, "init(self, setup, w)", ["move", "updated"]),
    Metric: (METRICS, "measure(self, x)", []),
    Perturbation: (PERTURBATIONS, "apply(self, response, wave, rng)", []),
    Noise: (NOISES, "covariance(self, positions, rng)  or  def draw(self, shape, rng)", []),
    Waveform: (WAVEFORMS, "symbols(self, count, rng)", []),
}

_files: dict[type, tuple[str, str]] = {}  # the name and hash of a class's plug-in file


def register(kind: Kind) -> Kind:
    """A class decorator that makes a plug-in available by its `type` field."""
    bases = [base for base in FAMILIES if isinstance(kind, type) and issubclass(kind, base)]
    if not bases:
        raise InputError(
            f"register takes a subclass of {', '.join(base.__name__ for base in FAMILIES)}"
        )
    (table, work, hooks), name = FAMILIES[bases[0]], canonical(name_of(kind))
    if not re.fullmatch(r"[a-z][a-z0-9.+-]*", name) or (name, table) == ("none", BOUNDS):
        raise InputError(f'{kind.__name__} needs a name: add the line  type: str = "my-name"')
    is_modulation = table is WAVEFORMS and name.replace("-", "") in MODULATIONS
    if is_modulation or (name in table and is_built_in(table[name])):
        raise InputError(
            f"{name} is a built-in name; give {kind.__name__} a name of its own, as in  "
            f'type: str = "my-{name}"'
        )
    if table.get(name) in kind.__mro__[1:]:
        raise InputError(
            f"{kind.__name__} would take the place of its base class as {name}; "
            "give it a `type` of its own"
        )
    members = re.findall(r"(\w+)\(", work)
    if all(getattr(kind, member) is getattr(bases[0], member) for member in members):
        raise InputError(f"{kind.__name__} would never adapt or act: give it  def {work}")
    fields = cast(Any, kind).model_fields
    static = [key for key, member in vars(kind).items() if isinstance(member, staticmethod)]
    for hook in set(hooks) - vars(kind).keys():
        for misspelt in difflib.get_close_matches(
            hook, set(static) - {*hooks, *members}, cutoff=0.8
        ):
            raise InputError(f"{misspelt} is no hook, and would never run; did you mean {hook}?")
    if issubclass(kind, SetMembership) and fields["bound"].annotation in (int, float):
        raise InputError(f"the name bound is taken in a SetMembership; rename {kind.__name__}'s")
    for key, field in fields.items():
        default = None if field.is_required() or field.default_factory else field.default
        if _allows_functions(field.annotation) or not is_plain_data(default):
            raise InputError(not_plain_data(kind, key))
    table[name] = kind
    return kind


def _allows_functions(annotation: object) -> bool:
    is_function = Callable in (annotation, get_origin(annotation))
    return is_function or any(map(_allows_functions, get_args(annotation)))


def _registered() -> set[type]:
    return {kind for table, _, _ in FAMILIES.values() for kind in table.values()}


def load_plugin(path: Path) -> list[str]:
    """Run a file of plug-ins, and return its algorithms' names. It may import files beside it."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}; give --plugin the path of a Python file"
        ) from None
    before = _registered()
    module = ModuleType(f"smcg_sim_plugin_{path.stem}")
    module.__file__ = str(path)
    with pointing_at_user_code(), _importing_beside(module, path.resolve().parent):
        exec(compile(source, path, "exec"), vars(module))
    if not (added := _registered() - before):
        raise InputError(f"{path} registers no algorithm; put @register above its class")
    for replaced in before - _registered():
        if replaced in _files and _files[replaced][0] != path.name:
            raise InputError(
                f"{path} and {_files[replaced][0]} both register {name_of(replaced)}; "
                "give one of them another `type`"
            )
    _files.update(dict.fromkeys(added, (path.name, hashlib.sha256(source).hexdigest())))
    return [name for name, kind in ALGORITHMS.items() if kind in added]


class _Beside:
    """Finds the modules in a plug-in's folder, but only for the user's own import statements.

    On `sys.path`, the folder would also give its statistics.py to a library that wants Python's.
    """

    def __init__(self, plugin: ModuleType, folder: Path) -> None:
        self.plugin, self.folder = plugin, folder

    def holds(self, namespace: Mapping[str, Any]) -> bool:
        """Return whether these are the globals of the plug-in, or of a module beside it."""
        file = namespace.get("__file__") or ""
        is_beside = is_the_users(file) and Path(file).is_relative_to(self.folder)
        return is_beside or namespace is vars(self.plugin)

    def find_spec(
        self, name: str, package_path: object, target: object = None
    ) -> ModuleSpec | None:
        callers = (frame.f_globals for frame, _ in traceback.walk_stack(sys._getframe(1)))
        importer = next(each for each in callers if each.get("__package__") != "importlib")
        if package_path or not self.holds(importer):
            return None
        found = PathFinder.find_spec(name, [str(self.folder)])
        if found and found.origin:
            return found
        # As in Python, a folder with no __init__.py gives way to an installed package.
        return None if PathFinder.find_spec(name) else found


@contextmanager
def _importing_beside(module: ModuleType, folder: Path) -> Iterator[None]:
    """Let a plug-in import from its folder, and forget those modules afterwards.

    The next load then sees any edit, and workers are sent the code and do not import it.
    """
    loaded, wrote_bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.modules[module.__name__], sys.dont_write_bytecode = module, True
    finder = _Beside(module, folder)
    sys.meta_path.insert(sys.meta_path.index(PathFinder), finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        sys.dont_write_bytecode = wrote_bytecode
        for name in set(sys.modules) - loaded:
            if finder.holds(getattr(sys.modules[name], "__dict__", {})):
                del sys.modules[name]


def plugins_among(settings: Iterable[Settings]) -> list[dict[str, Any]]:
    """Return the name and hashes of each plug-in class among these settings.

    `sha256` is the hash of its --plugin file. `hash` also covers the code and values that the class
    uses, and the source files of the user's modules that define them.
    """
    parts = [part for each in settings for part in (each, vars(each).get("bound"))]
    plugins = [part for part in parts if isinstance(part, Settings) and not is_built_in(part)]
    records = []
    for kind in dict.fromkeys(map(type, plugins)):
        code, (file, sha256) = Fingerprint(kind, kind.__module__), _files.get(kind, (None, None))
        sources = sorted(str(file_digest(source)) for source in code.files)
        hashes = {"sha256": sha256, "hash": digest(sha256, code.digest, sources)}
        records.append({"name": name_of(kind), "file": file} | hashes)
    return records
