"""Run benchmarks, store their figures, and rewrite the page of figures."""

import argparse
import importlib
import time
import warnings

import pdmcar
from tests.benchmarks import results


def main():
    known = list(results.benchmarks())
    parser = argparse.ArgumentParser("python -m tests.benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all: {', '.join(known)}")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the work")
    parser.add_argument("--save", action="store_true", help="store a run of a scale below 1 too")
    parser.add_argument("--page", action="store_true", help="only rewrite the page")
    options = parser.parse_args()
    if unknown := sorted(set(options.names) - set(known)):
        parser.error(f"no benchmark is named {', '.join(unknown)}; choose from {', '.join(known)}")
    if options.page:
        results.PAGE.write_text(results.page(results.load()), "utf-8")
        return

    warnings.simplefilter("ignore", pdmcar.MCARWarning)
    for name in options.names or known:
        start = time.perf_counter()
        figures = list(importlib.import_module(f"tests.benchmarks.{name}").run(options.scale))
        seconds = time.perf_counter() - start
        print(f"## {name}, {seconds:.0f} s\n\n{results.tables(figures)}", flush=True)
        if options.scale >= 1 or options.save:
            results.store(name, figures, options.scale, seconds)


if __name__ == "__main__":
    main()
