"""Print the wall and CPU seconds of a study's simulation alone, stored sums included. Arguments are overrides."""

import sys
import time

from simstudy.study.config import composition
from simstudy.study.engine.runner import simulate
from simstudy.study.store.folder import Folder
from simstudy.workflow.running import checked

if __name__ == "__main__":
    overrides = sys.argv[1:]
    with checked(composition.resolve(composition.compose(overrides))) as (study, workers, _, _):
        folder = Folder(study.settings.out)
        with folder.locked():
            wall, cpu = time.perf_counter(), time.process_time()
            for plan in study.stages(folder):
                simulate(plan, workers, folder)
            print(time.perf_counter() - wall, time.process_time() - cpu)
