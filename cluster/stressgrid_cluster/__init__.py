"""Getting a Dask client that is fit to use. Private; the public API is `stressgrid`."""


class ClusterError(RuntimeError):
    """The cluster cannot be reached, has no workers, or runs other code."""
