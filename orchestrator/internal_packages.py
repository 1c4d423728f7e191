"""Loads `kernels` and `workflows` without taking those names from the user.

Our code imports only `from kernels.module import name`. Once each such module is in
`sys.modules`, Python no longer looks at the bare name, so a user's `kernels.py` can have it.
"""

import importlib
import importlib.util
import pkgutil
import sys
from collections.abc import Iterable
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path

from orchestrator.errors import InputError

NAMES = ("kernels", "workflows")
_ROOT = Path(__file__).resolve().parent.parent


def clash(search: Iterable[str]) -> str | None:
    """Look in these folders for a user's module that has the full name of one of ours.

    Returns a message that names it, or None.
    """
    for folder in search:
        for name in NAMES:
            theirs = Path(folder, name)
            if theirs.is_dir() and theirs.resolve() != _ROOT / name:
                for module in pkgutil.iter_modules([str(_ROOT / name)]):
                    if (theirs / f"{module.name}.py").exists() or (theirs / module.name).is_dir():
                        return (
                            f"{theirs} holds {name}.{module.name}, and so does lhs-orchestrator. "
                            "One process cannot have both."
                        )
    return None


@cache
def load() -> None:
    """Import all modules of both packages from beside this one, whatever `sys.path` holds."""
    imported = [getattr(sys.modules.get(name), "__path__", []) for name in NAMES]
    folders = [str(Path(folder).parent) for path in imported for folder in path]
    if found := clash([*folders, *sys.path]):
        raise InputError(f"{found} Rename it, or use the command 'orchestrate'.")
    root = str(_ROOT)
    before = {name: sys.modules.pop(name) for name in NAMES if name in sys.modules}
    try:
        for name in NAMES:
            spec = PathFinder.find_spec(name, [root])
            if spec is None:
                raise ImportError(f"'{name}' is missing from {root}; reinstall lhs-orchestrator")
            sys.modules[name] = package = importlib.util.module_from_spec(spec)
            for module in pkgutil.walk_packages(package.__path__, f"{name}."):
                importlib.import_module(module.name)
    finally:
        for name in NAMES:
            sys.modules.pop(name, None)
        sys.modules.update(before)
