"""How outputs look on the map."""

from collections.abc import Callable
from typing import Any

# Sets the renderer of the layer that it is given.
Style = Callable[[Any], None]
