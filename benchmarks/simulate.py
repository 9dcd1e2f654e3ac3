"""Print the wall and CPU seconds of a study's simulation alone, stored sums included. Arguments are overrides."""

import sys
import time

from simstudy.study.config import composition
from simstudy.workflow import running

if __name__ == "__main__":
    runs = [running.Run.of(composition.resolve(composition.compose(sys.argv[1:])))]
    with running.workers_for(runs) as workers, running.locked(runs):
        running.try_out(runs, workers)
        wall, cpu = time.perf_counter(), time.process_time()
        running.simulate_missing(runs, workers)
        print(time.perf_counter() - wall, time.process_time() - cpu)
