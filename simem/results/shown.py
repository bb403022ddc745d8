"""A figure that a notebook shows, though pyplot never saw it."""

import io

from matplotlib.figure import Figure


class Shown(Figure):
    def _repr_png_(self) -> bytes:
        self.savefig(stream := io.BytesIO(), format="png", dpi=100)
        return stream.getvalue()
