"""Time the calls in a pickle with whichever gcvo_ros is on the path: stopwatch.py FILE.

It is run as a script beside other commits' code, and so uses only what they all have.
"""

import json
import pickle
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path


def main() -> None:
    start = time.perf_counter()
    from gcvo_ros import Config, Localizer
    from gcvo_ros.warmup import warm_up

    warm_up(Config(), searching=True)
    ready, steps, poses = time.perf_counter() - start, [], []
    settings, points, calls, as_the_node = pickle.loads(Path(sys.argv[1]).read_bytes())
    clock = time.thread_time if as_the_node else time.perf_counter
    with ThreadPoolExecutor(1) as executor:
        localizer = Localizer(
            Config(**settings), points, executor=executor if as_the_node else None
        )
        start = clock()
        for name, arguments, named in calls:
            getattr(localizer, name)(*arguments, **named)
            if name == "step":
                poses.append(clock() - start)
                _ = localizer.tiles  # which has any upkeep of the map done
                steps.append(clock() - start)
                start = clock()
        localizer.close()
    print(json.dumps({"ready": ready, "steps": steps, "poses": poses}))


if __name__ == "__main__":
    main()
