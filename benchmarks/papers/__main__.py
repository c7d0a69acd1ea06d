"""Reruns the papers' experiments on a folder of speech, and prints the tables of docs/papers.md."""

from benchmarks import rooms
from benchmarks.papers import defrein, long_recordings, miyabe, shi

EXPERIMENTS = {
    "shi": shi.run,
    "miyabe": miyabe.run,
    "auxiva": miyabe.run_separation,
    "long-recordings": long_recordings.run,
    "defrein": defrein.run,
}


def main() -> None:
    parser = rooms.parser(__doc__)
    parser.prog = "python -m benchmarks.papers"
    parser.add_argument("--only", choices=EXPERIMENTS, action="append", help="may be repeated; the default is all")
    parser.add_argument("--trials", type=rooms.natural, default=6, help="for each condition")
    parser.add_argument("--iterations", type=rooms.natural, default=miyabe.AUXIVA_ITERATIONS, help="of AuxIVA")
    arguments = parser.parse_args()
    if not arguments.trials:
        parser.error("--trials must be 1 or more")
    for name in arguments.only or EXPERIMENTS:
        options = {"iterations": arguments.iterations} if name == "auxiva" else {}
        EXPERIMENTS[name](arguments.speech, arguments.trials, arguments.seed, **options)


if __name__ == "__main__":
    main()
