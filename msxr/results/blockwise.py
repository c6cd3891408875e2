"""Names that have moved to ``blocks`` and ``_threads``, kept until their importers follow."""

from .._threads import cluster_client
from .blocks import MODEL_KEY, Region, even_chunks, regions

__all__ = ["MODEL_KEY", "Region", "cluster_client", "even_chunks", "regions"]
