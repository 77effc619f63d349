"""A Dask cluster's own list of its workers, made safe against a race."""

from typing import Any

from distributed import SpecCluster


class TolerantCluster(SpecCluster):
    """Ignores the departure of a worker that it no longer lists.

    `wait_for_workers` replaces the list, and news of a death may arrive after that. Dask then
    fails to find the worker, and raises a KeyError when the cluster closes. No public hook sees
    that news. A Dask that has dropped the private one simply never calls this.
    """

    def _update_worker_status(self, op: str, msg: Any) -> None:
        update = getattr(super(), "_update_worker_status", None)
        if update and (op != "remove" or msg in self.scheduler_info["workers"]):
            update(op, msg)
