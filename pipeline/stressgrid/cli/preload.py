"""Imported by the process that local workers are forked from."""

import gc
from importlib import import_module

# Importing makes many objects and no garbage, and forked workers share the pages that they never touch.
gc.disable()
for _module in ("distributed", "stressgrid.commands.daily.command"):
    import_module(_module)
import_module("stressgrid.grid.intake").warm_up()
gc.freeze()
gc.enable()
