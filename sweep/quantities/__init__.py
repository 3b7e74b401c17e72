"""Everything that is measured on a result, each defined once, with its unit, label and meaning.

Importing this package enters every module's definitions in `torusweep.measures`, where tables, targets and
plots look them up. The modules load no solver: a quantity only reads the result that it is given.
"""

import pkgutil
from importlib import import_module

for _module in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")
