"""Seeded synthetic logs. `Rmat(vertices=2**20, events=10**7).generate()` gives NumPy columns."""

from pipelines.generate.workloads.bipartite import Bipartite
from pipelines.generate.workloads.communities import Communities
from pipelines.generate.workloads.increasing import Increasing
from pipelines.generate.workloads.rmat import Rmat
from pipelines.generate.workloads.social import Social
from pipelines.generate.workloads.stream import UpdateStream
from pipelines.generate.workloads.workload import Workload

KINDS: dict[str, type[Workload]] = {
    "social": Social,
    "rmat": Rmat,
    "communities": Communities,
    "bipartite": Bipartite,
    "increasing": Increasing,
    "stream": UpdateStream,
}
