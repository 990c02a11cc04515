"""Optional dependencies."""

import importlib
from typing import Any


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """The module, or an error that says how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0].replace("sklearn", "scikit-learn")
        raise ImportError(
            f"{purpose} needs {package}. Install it with 'pip install {package}', or this package's extra {extra!r}."
        ) from error
