"""Running one function over many members: on every core of a CPU, or batched over the devices of a GPU or TPU."""

import contextlib
import dataclasses
import functools
import itertools
import math
import numbers
import os
import threading
import uuid
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.core import Tracer
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._errors import InputError, suggest
from .problem import Plan

_ALIGNMENT = 64
_CHUNK_BYTES = {"sequential": 2**24, "batched": 2**28}
_COMPILING = threading.RLock()
_LARGEST_CHUNK = {"sequential": 512, "batched": 2**16}


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(tree))


@jax.jit
def tracer_if_compiling() -> Any:
    """A tracer inside `jax.jit`, even where all else is concrete."""
    return False


def resolve_plan(plan: Any) -> Plan:
    if plan is None:
        return "sequential" if jax.default_backend() == "cpu" else "batched"
    if plan not in ("sequential", "batched"):
        raise InputError(f"plan: unknown plan {plan!r}. {suggest(plan, ['sequential', 'batched'])}")
    return plan


def check_count(value: Any, place: str) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not 0 < int(value) < 2**31:
        raise InputError(f"{place}: expected a whole number from 1 to 2,000,000,000, not {value!r:.60}.")
    return int(value)


def usable_cores() -> int:
    """The cores that this process may use, which a scheduler or a container can make fewer than the machine's."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with contextlib.suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


def _mapped(function: Callable[..., Any], plan: Plan, members: Any, shared: tuple[Any, ...]) -> Any:
    if plan == "sequential":
        return lax.map(lambda member: function(member, *shared), members)
    return jax.vmap(lambda member: function(member, *shared))(members)


_compiled = jax.jit(_mapped, static_argnums=(0, 1))


@dataclasses.dataclass(frozen=True)
class _Task:
    """A function of chunks. A copy sent to a worker is equal to the one before it, so the worker compiles once."""

    token: Hashable
    function: Callable[..., Any] = dataclasses.field(compare=False)
    plan: Plan
    x64: bool
    size: int

    def __call__(self, members: Any, shared: Any) -> Any:
        """The results of up to `size` members, in NumPy. A short chunk is padded, so that it does not recompile."""
        count = len(jax.tree.leaves(members)[0])
        devices = jax.local_devices() if self.plan == "batched" else jax.local_devices()[:1]
        rows = np.minimum(np.arange(-(-self.size // len(devices)) * len(devices)), count - 1)
        with jax.enable_x64(self.x64):  # each thread and each worker has a precision of its own
            members = jax.tree.map(lambda leaf: np.asarray(leaf)[rows], members)
            if len(devices) > 1:
                mesh = Mesh(np.array(devices), "member")
                members = jax.device_put(members, NamedSharding(mesh, PartitionSpec("member")))
            leaves, structure = jax.tree.flatten((members, shared))
            shapes = structure, *map(jax.typeof, leaves)
            with _COMPILING:  # one thread compiles, and the others then find that done
                function, programs = _first_copy(self)
                if shapes not in programs:
                    programs[shapes] = _compiled.lower(function, self.plan, members, shared).compile()
            return jax.tree.map(lambda leaf: np.asarray(leaf)[:count], programs[shapes](members, shared))


@functools.lru_cache(maxsize=256)
def _first_copy(task: _Task) -> tuple[Callable[..., Any], dict[Any, Any]]:
    return task.function, {}


def default_chunk_size(count: int, plan: Plan, threads: int, member_bytes: int = 0) -> int:
    """A power of two, so that few sizes are ever compiled; small enough that each thread gets several chunks."""
    fair = count / (4 * threads) if plan == "sequential" else 2 * count - 1
    largest = min(_LARGEST_CHUNK[plan], _CHUNK_BYTES[plan] / max(member_bytes, 1), fair)
    return 2 ** int(math.log2(max(largest, 1)))


def run_chunks(
    function: Callable[..., Any],
    chunks: Iterable[tuple[Any, Any]],
    shared: tuple[Any, ...],
    *,
    plan: Plan,
    size: int,
    threads: int,
    executor: Executor | None = None,
) -> Generator[tuple[Any, Any]]:
    """For each `(key, members)` of `chunks`, its key and its results, as they finish. Few are in flight at once."""
    task = _Task(uuid.uuid4().hex if executor else function, function, plan, bool(jax.enable_x64.value), size)
    chunks = iter(chunks)
    ahead = list(itertools.islice(chunks, 2))
    chunks = itertools.chain(ahead, chunks)
    if executor is None and (threads == 1 or len(ahead) < 2):
        yield from ((key, task(members, shared)) for key, members in chunks)
        return
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)  # pyright: ignore
    pending: dict[Future[Any], Any] = {}
    with contextlib.ExitStack() as stack:
        pool = executor or stack.enter_context(ThreadPoolExecutor(threads))
        stack.callback(lambda: [future.cancel() for future in pending])
        while True:
            for key, members in itertools.islice(chunks, (256 if executor else 2 * threads) - len(pending)):
                pending[pool.submit(task, members, shared)] = key
            if not pending:
                return
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                yield pending.pop(future), future.result()


@contextlib.contextmanager
def progress_bar(shown: bool, total: int, description: str) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each number of members done."""
    if not shown:
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True)) as bar:
        yield functools.partial(bar.advance, bar.add_task(description, total=total))


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty array that JAX can take over without a copy."""
    size = math.prod(shape) * dtype.itemsize
    room = np.empty(size + _ALIGNMENT, np.uint8)
    start = -room.ctypes.data % _ALIGNMENT
    return room[start : start + size].view(dtype).reshape(shape)


def gather(pieces: Iterable[tuple[slice, Any]], count: int, advance: Callable[[int], None]) -> Any:
    """The results of all members in one tree of arrays, filled in place as the pieces come."""
    whole = None
    for rows, piece in pieces:
        if whole is None:
            whole = jax.tree.map(lambda leaf: _aligned((count, *leaf.shape[1:]), leaf.dtype), piece)
        for array, leaf in zip(jax.tree.leaves(whole), jax.tree.leaves(piece), strict=True):
            array[rows] = leaf
        advance(rows.stop - rows.start)
    return whole


def resolve_threads(threads: int | None, plan: Plan) -> int:
    return (usable_cores() if plan == "sequential" else 1) if threads is None else check_count(threads, "threads")


def map_members(
    function: Callable[..., Any],
    members: Any,
    *shared: Any,
    plan: Plan | None = None,
    chunk_size: int | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    description: str = "Solving",
    traced: bool = False,
) -> Any:
    """`function(member, *shared)` for each member along the first axis of the pytree `members`.

    `function` selects the compiled code, so make it hashable by value (a frozen dataclass), not a new closure each
    time. Results are NumPy arrays, except under a JAX transformation, where this is one traced map on one thread.
    `traced` says that `function` itself holds a traced value.
    """
    plan = resolve_plan(plan)
    if traced or is_traced((members, shared, tracer_if_compiling())):
        return _compiled(function, plan, members, shared)
    count, threads = len(jax.tree.leaves(members)[0]), resolve_threads(threads, plan)
    size = default_chunk_size(count, plan, threads) if chunk_size is None else check_count(chunk_size, "chunk_size")
    slices = (slice(start, min(start + size, count)) for start in range(0, count, size))
    chunks = ((rows, jax.tree.map(lambda leaf, rows=rows: leaf[rows], members)) for rows in slices)
    with progress_bar(progress, count, description) as advance:
        pieces = run_chunks(function, chunks, shared, plan=plan, size=size, threads=threads, executor=executor)
        return gather(pieces, count, advance)
