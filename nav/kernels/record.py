"""NumPy records, declared as classes so that a reader can look a field up and mypy can check it.

The classes are never instantiated. `dtype_of` makes the type of the record that stands in for one.
"""

from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Generic, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from nav.arrays import Array

_R = TypeVar("_R")
Integers = NDArray[np.int64]
Triple = Annotated[Array, 3]
_STORAGE_WORDS = 40
Storage = Annotated[Array, _STORAGE_WORDS]  # room for a record that is declared elsewhere: see `overlay_of`


class Record:
    """A field is `float`, `int`, a record, or `Annotated[Array | Integers | Records[...], *shape]`."""

    if TYPE_CHECKING:

        def __getitem__(self, name: str) -> Any: ...
        def __setitem__(self, name: str, value: Any) -> None: ...
        def copy(self) -> Any: ...


class Records(Generic[_R]):
    """An array of records."""

    if TYPE_CHECKING:

        def __getitem__(self, index: int | np.integer[Any] | tuple[int, ...]) -> _R: ...


@cache
def dtype_of(declared: type) -> np.dtype[Any]:
    fields: list[Any] = []
    for name, hint in get_type_hints(declared, include_extras=True).items():
        if hasattr(np.record, name):  # plain Python would find NumPy's attribute, and not the field
            raise TypeError(f"{declared.__name__}.{name}: a field cannot have the name of a NumPy attribute")
        form, *shape = get_args(hint) if get_origin(hint) is Annotated else (hint,)
        form = get_args(form)[0] if get_origin(form) is Records else form
        element = "f8" if form in (float, Array) else "i8" if form in (int, Integers) else dtype_of(form)
        fields.append((name, element, tuple(shape)))
    return np.dtype((np.record, fields), align=True)


def overlay_of(declared: type) -> np.dtype[Any]:
    """The type as which a `Storage` field holds one such record: `storage.view(type)[0]`."""
    fields: Any = dtype_of(declared).fields
    layout = {
        "names": list(fields),
        "formats": [field[0] for field in fields.values()],
        "offsets": [field[1] for field in fields.values()],
        "itemsize": 8 * _STORAGE_WORDS,
    }
    return np.dtype((np.record, layout), align=True)
