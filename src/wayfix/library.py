"""The parts of the library that the scripts in nodes/ and operators/ call. library.pyi lists them.

`wayfix init` copies those scripts into users' folders, so a name that is listed there has to last. Each is imported
when it is first asked for, and a node loads only what it uses.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub("wayfix", __file__)
