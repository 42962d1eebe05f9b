"""NumPy's view of the records in _records.pxd. A map's file holds `FEATURE` as it is here."""

import numpy as np

SIDE, LENGTH = 18, 64

FEATURE = np.dtype(
    [
        ("ray", "<f4", 3),
        ("across", "<f4", 3),
        ("inverse_range", "<f4"),
        ("sigma", "<f4"),
        ("camera", "<i4"),
        ("descriptor", "i1", LENGTH),
        ("patch", "u1", (SIDE, SIDE)),
    ]
)
SIGHTING = np.dtype(
    [
        ("ray", "f8", 3),
        ("tangents", "f8", (2, 3)),
        ("spread", "f8", 3),
        ("score", "f8"),
        ("feature", "i4"),
        ("camera", "i4"),
    ]
)
