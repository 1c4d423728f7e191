"""Run an expensive simulation over a growing Latin hypercube until its mean is known."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from orchestrator.api import Result, analyze, load, run
    from orchestrator.errors import InputError

__version__ = "0.3.0"
__all__ = ["InputError", "Result", "__version__", "analyze", "design", "load", "run"]


def __getattr__(name: str) -> Any:
    """Import on first use: every supervisor and `orchestrate --help` passes through here."""
    if name == "design":
        return import_module("orchestrator.design")
    if name in __all__:
        return getattr(
            import_module(f"orchestrator.{'errors' if name == 'InputError' else 'api'}"), name
        )
    raise AttributeError(f"module 'orchestrator' has no attribute {name!r}")
