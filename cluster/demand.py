"""What a task runner and a cluster that sizes itself tell each other, across threads."""


class Demand:
    """The runner's need for workers, and the cluster's answer.

    Attributes
    ----------
    tasks : int
        The number of tasks that wait or run.
    note : str
        The state of the batch queue, for the line that shows progress.
    """

    def __init__(self) -> None:
        self.tasks = 0
        self.note = ""
        self._failure: Exception | None = None

    def ask_for(self, tasks: int) -> None:
        """Tell the cluster how many tasks wait or run."""
        self.tasks = tasks

    def report(self, note: str) -> None:
        """Tell the runner the state of the batch queue."""
        self.note = note

    def fail(self, error: Exception) -> None:
        """Tell the runner that the cluster cannot go on."""
        self._failure = error

    def raise_failure(self) -> None:
        """Raise the cluster's error in the runner's own thread, if there has been one."""
        if self._failure:
            raise self._failure
