"""Loads `kernels` and `workflows` without taking those names from the user.

Our code imports only `from kernels.module import name`. Once each such module is in
`sys.modules`, Python no longer looks at the bare name, so a user's `kernels.py` can have it.
"""

import importlib
import importlib.util
import pkgutil
import sys
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path

NAMES = ("kernels", "workflows")


@cache
def load() -> None:
    """Import all modules of both packages from beside this one, whatever `sys.path` holds."""
    root = str(Path(__file__).parent.parent)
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
