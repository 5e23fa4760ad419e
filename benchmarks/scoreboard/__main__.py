import argparse

from anmf.detection.runtime import compile_every_estimator
from benchmarks.scoreboard import data
from benchmarks.scoreboard.runner import GROUPS, scores
from benchmarks.scoreboard.scores import HEADINGS


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scoreboard")
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(GROUPS)}; by default all")
    groups = parser.parse_args().groups or list(GROUPS)
    if unknown := set(groups) - set(GROUPS):
        parser.error(f"no group {', '.join(sorted(unknown))}")
    data.require_recordings(parser)
    compile_every_estimator()
    print("| Group |", " | ".join(HEADINGS), "|\n|" + " --- |" * (1 + len(HEADINGS)))
    for group, score in scores(groups):
        print("|", " | ".join([group, *score.cells()]), "|", flush=True)


if __name__ == "__main__":
    main()
