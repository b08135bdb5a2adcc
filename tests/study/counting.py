from concurrent.futures import ThreadPoolExecutor


class Counting(ThreadPoolExecutor):
    """Counts the trials that it is given, and presses Ctrl-C after some tasks."""

    def __init__(self, tasks=-1):
        super().__init__(1)
        self.tasks, self.trials = tasks, 0

    def submit(self, function, task):
        if self.tasks == 0:
            raise KeyboardInterrupt
        self.tasks, self.trials = self.tasks - 1, self.trials + task.stop - task.start
        return super().submit(function, task)
