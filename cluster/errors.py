"""The errors that stop a whole run, as opposed to one task."""


class ClusterError(RuntimeError):
    """The run cannot go on: the cluster or the disk has failed. Finished work is kept."""


class WorkspaceError(ValueError):
    """The folder for a run's working state cannot be used. Nothing has been changed."""
