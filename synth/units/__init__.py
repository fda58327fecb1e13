"""The kinds of unit. Each is one module, and the rest of synth only asks what it declares.

Loading a problem imports these modules, so they import numerical code inside their functions.
"""

from synth.units import grid_following, grid_forming, synchronous

# In the order in which they are listed for people.
_REGISTERED = (
    grid_forming.KIND,
    grid_following.KIND,
    synchronous.KIND,
)
KINDS = {kind.name: kind for kind in _REGISTERED}
DEFAULT_KIND = _REGISTERED[0]  # of a unit that states none, and the only one of format 1
LOOP_SETTINGS = {key: each for kind in _REGISTERED for key, each in kind.settings.items()}
LAWS = tuple(dict.fromkeys(kind.control_law for kind in _REGISTERED))
