"""Bayesian mixture models of recurrent events as first hitting times, in Stan.

__init__.pyi lists the public names. They load on first use, so that importing the package is
instant.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__.remove("__version__")  # so that `import *` does not replace the importer's
