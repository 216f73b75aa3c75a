"""Names for what device functions take and give.

One source runs on Numba's types and on NumPy's, so these are for the reader, and no checker tells them apart.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

Word: TypeAlias = Any
"""A 32-bit integer."""
Float: TypeAlias = Any
"""A float32."""
Double: TypeAlias = Any
"""A float64. It can be loaded, added, subtracted and narrowed, and `words.distance` gives one."""
Test: TypeAlias = Any
"""A truth value of one thread."""
Words: TypeAlias = Any
Floats: TypeAlias = Any
Tests: TypeAlias = Any
"""Vectors of those, in one thread's registers. A single value is a vector too."""
Memory: TypeAlias = Any
"""Shared or global memory, seen through a layout."""
Loaded: TypeAlias = Any
"""A record's fields in registers, as `words.read` gives them."""
DeviceArray: TypeAlias = Any
"""An array as a launch passes it."""
Kernel: TypeAlias = Callable[..., None]
