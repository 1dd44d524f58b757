"""Run the named suites, or all. A suite is a module of this package with a `main()`."""

import argparse
import pkgutil
from importlib import import_module
from pathlib import Path

if __name__ == "__main__":
    modules = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    suites = [name for name in modules if name != "harness" and not name.startswith("_")]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(suites))
    chosen = parser.parse_args().suites or suites
    if unknown := set(chosen) - set(suites):
        parser.error(f"no suite {', '.join(unknown)}; there are {', '.join(suites)}")
    for name in chosen:
        import_module(f"benchmarks.{name}").main()
