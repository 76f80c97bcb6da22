"""A pool in this process that replies in a random order and loses workers, in place of Ray."""

import pickle

import numpy as np

from raysearch.commands.context import Command
from raysearch.commands.driver import run_search
from raysearch.problem import Problem
from raysearch.results.region import Region
from raysearch.runtime.worker import Lost, Reply, Worker
from raysearch.store.folder import open_folder


class FakePool:
    def __init__(self, recipe, workers=1, seed=0, loss_rate=0.0):
        self.workers = [Worker() for _ in range(workers)]
        for worker in self.workers:
            worker.state = recipe.build()
        self.idle, self.running, self.calls = list(range(workers)), [], []
        self.rng, self.loss_rate, self.nodes_used = np.random.default_rng(seed), loss_rate, set()

    def __len__(self):
        return len(self.workers)

    def want(self, workers):
        self.wanted = workers

    def submit(self, worker, function, arguments, tag):
        self.running.append((worker, function, pickle.loads(pickle.dumps(arguments)), tag))
        self.calls.append((worker, function.__name__))

    def broadcast(self, function, *arguments):
        for worker in self.workers:
            worker.run(function, arguments)

    def replies(self, timeout):
        assert self.running, "the executor waits with nothing running"
        worker, function, arguments, tag = self.running.pop(self.rng.integers(len(self.running)))
        self.idle.append(worker)
        if self.rng.random() < self.loss_rate:
            return [Reply(worker, tag, Lost("node gone", blameless=True), 0.0)]
        return [Reply(worker, tag, *self.workers[worker].run(function, arguments))]


class FakeCommand(Command):
    """Its work is on a FakePool from the start. It stops after `calls` tasks have been handed out."""

    def __init__(self, calls=np.inf, **pool_options):
        super().__init__("local")
        self.calls, self.pool_options, self.pool = calls, pool_options, None
        self._placement._open_pool = self.open_pool

    def open_pool(self, workload):
        self.pool = FakePool(workload.recipe(), **self.pool_options)
        return self.pool

    @property
    def stop_reason(self):
        return "a test" if self.pool and len(self.pool.calls) >= self.calls else None


def run_here(job, out, data=None, overrides=(), estimates=False, **options):
    overrides = [f"estimate.in_run={str(estimates).lower()}", *overrides]
    with FakeCommand(**options) as command:
        run_search(Problem(job, data, overrides), open_folder(out, writing=True), command)
    region = Region(out)
    region.calls = command.pool.calls if command.pool else []
    region.evaluations = sum(name in ("begin_test", "screen") for _, name in region.calls)
    return region
