"""Training the hybrid's network, beside the matrix product and beside PyTorch's same layers."""

import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch
from measure import Cost, Timing
from threadpoolctl import threadpool_limits

from asrfx.matmul import matmul
from asrfx.memory import share_one_heap
from asrfx.training.descent import Design, NetworkTrainer
from asrfx.training.frames import Frames, Work

N_FRAMES, DIM, N_CLASSES, CORES = 260_000, 39, 2000, len(os.sched_getaffinity(0))
RNG, TURNS = np.random.default_rng(0), 3


def cost_of(work) -> Cost:
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    return Cost(time.perf_counter() - wall, time.process_time() - cpu)


def product_rate(product, pool: ThreadPoolExecutor) -> float:
    a = RNG.standard_normal((768, 768), "f4")
    cost = cost_of(lambda: list(pool.map(product, [a] * 100, [a] * 100)))
    return 200 * a.size * len(a) / cost.wall


def pytorch(shapes: list[tuple[int, int]], n_rows: int, n_steps: int) -> Callable[[], None]:
    """The same steps in float32, on one batch that is ready."""
    torch.set_num_threads(CORES)
    layers = [torch.nn.Linear(*shape) for shape in shapes]
    others = [layers[-1].weight, *(layer.bias for layer in layers)]
    muon = torch.optim.Muon([layer.weight for layer in layers[:-1]], ns_steps=4)
    optimisers = muon, torch.optim.AdamW(others, fused=True)
    inputs, classes = torch.randn(n_rows, shapes[0][0]), torch.randint(N_CLASSES, (n_rows,))

    def epoch() -> None:
        for _ in range(n_steps):
            x = layers[0](inputs).relu()
            for layer in layers[1:-2]:
                x = x[1:-1] + layer(torch.hstack([x[:-2], x[1:-1], x[2:]])).relu()
            scores = layers[-1](layers[-2](x))
            torch.nn.functional.cross_entropy(scores, classes[: len(x)]).backward()
            for optimiser in optimisers:
                optimiser.step()
                optimiser.zero_grad()

    return epoch


def main() -> None:
    share_one_heap()  # as a run does
    x, labels = RNG.standard_normal((N_FRAMES, DIM), "f4"), RNG.integers(N_CLASSES, size=N_FRAMES)
    offsets, classes = np.arange(0, N_FRAMES + 1, 1000), tuple(map(str, range(N_CLASSES)))
    given = x, labels, np.ones(N_FRAMES, "f4"), offsets, (), (), classes, np.zeros(N_CLASSES, bool)
    pool = ThreadPoolExecutor(CORES)
    frames = Frames(*given, seed=0, work=Work(pool.map))
    trainer = NetworkTrainer(frames, Design(15, 256, 5, 128, 0.25, 1))
    epoch, turns = pytorch(trainer.shapes, trainer.batch, trainer.n_steps), []
    for _ in range(TURNS):  # the medians also leave out what a first turn loads
        with threadpool_limits(1):
            own = cost_of(lambda: trainer.run_epoch(0, trainer.start()))
            rates = product_rate(np.matmul, pool), product_rate(matmul, pool)
        turns.append((own.wall, own.cpu, cost_of(epoch).wall, *rates))
    wall, cpu, theirs, *rates = np.median(turns, axis=0).tolist()
    # Forwards, and backwards to the weights and the inputs. The optimiser's products do not count.
    n_weights = sum(3 * m * n for m, n in trainer.shapes) - np.prod(trainer.shapes[0])
    rate = 2 * n_weights * trainer.batch * trainer.n_steps / wall
    note = f"{rate / 1e9:.0f} GFLOP/s: {rate / max(rates):.0%} of the faster matrix product"
    work = f"An epoch of the hybrid's network on {N_FRAMES:,} frames, medians of three"
    Timing(work, Cost(wall, cpu), {"PyTorch": Cost(theirs, 0.0)}, note).print()


if __name__ == "__main__":
    main()
