"""Loading the script of a node."""

import importlib.util
import sys
from pathlib import Path
from types import ModuleType

from wayfix.core.errors import InputError


def import_script(script: Path) -> ModuleType:
    """Import a script as a module of its own. While it loads, it can import the modules that lie beside it."""
    name = f"_wayfix_script_{len(sys.modules)}"
    spec = importlib.util.spec_from_file_location(name, script)
    if not (spec and spec.loader):
        raise InputError(script, "it is not a Python script", "Correct the path.")
    module = importlib.util.module_from_spec(spec)
    sys.modules[name] = module
    sys.path.insert(0, str(script.parent))
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        raise InputError(script, f"importing it failed ({type(error).__name__}: {error})", "Correct it.") from None
    finally:
        sys.path.remove(str(script.parent))
    return module
