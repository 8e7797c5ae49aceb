"""Fits to a Dask data frame, from sums and QR factors over its partitions."""

from holiglm_py.distributed.model import PartitionedModel, is_dask_frame

__all__ = ["PartitionedModel", "is_dask_frame"]
