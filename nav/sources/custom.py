"""A sensor that a plug-in reads. Python supplies its prediction: see `nav/linearisation.py`."""

from nav.kernels.layout import Quantity
from nav.sizes import MAX_VALUES
from nav.sources.declaration import Source, Value

SOURCE = Source(
    "custom",
    tuple(Value(f"v{number + 1}", "", Quantity.OTHER) for number in range(MAX_VALUES)),
    predict=None,
    required=1,
    needs=("measurement",),
)
