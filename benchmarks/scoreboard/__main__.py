from anmf.detection.runtime import compile_every_estimator
from benchmarks.scoreboard.runner import GROUPS, chosen, scores
from benchmarks.scoreboard.scores import HEADINGS


def main() -> None:
    groups = chosen("benchmarks.scoreboard", GROUPS)
    compile_every_estimator()
    print("| Group |", " | ".join(HEADINGS), "|\n|" + " --- |" * (1 + len(HEADINGS)))
    for group, score in scores(groups):
        print("|", " | ".join([group, *score.cells()]), "|", flush=True)


if __name__ == "__main__":
    main()
