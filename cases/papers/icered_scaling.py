"""iCEred's time and memory with 1,000 and with 10,000 variables."""

import time

import numpy as np

import surrel as sr
from cases.shared.common import arguments, peak_megabytes, save, show
from surrel.catalog.uribe import plane, quadratic


def main() -> None:
    quick, rows = arguments(__doc__).parse_args().quick, []
    sr.estimate(plane(2), "icered", rng=0)
    for d in (1000, 10_000):
        for name, problem in (("plane", plane(d)), ("quadratic", quadratic(d))):
            seconds = []
            for seed in range(1 if quick else 7):
                start = time.process_time()
                sr.estimate(problem, "icered", rng=seed)
                seconds.append(time.process_time() - start)
            peak_mb = round(peak_megabytes())
            rows.append(
                {"problem": name, "d": d, "seconds": np.median(seconds), "peak_mb": peak_mb}
            )
    show("Median CPU time", list(rows[0]), [list(row.values()) for row in rows])
    if not quick:
        save("icered_scaling", rows)


if __name__ == "__main__":
    main()
