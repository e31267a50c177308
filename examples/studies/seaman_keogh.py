"""Run Seaman and Keogh's (2015) study in any shape, such as one like your own.

python -m examples.studies.seaman_keogh --sets 300 --controls 1 2 4 --mechanism MAR-B
"""

import argparse

import jointmi as jm
from examples.evidence.paper import LENGTHS, MODELS, RATE, simulate
from examples.studies.reporting import add_run_options, run_options


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--sets", type=int, default=500)
    parser.add_argument("--controls", type=int, nargs="+", default=[1], help="several mix sizes")
    parser.add_argument("--cases", type=int, nargs="+", default=[1])
    parser.add_argument("--mechanism", choices=["MCAR", "MAR-A", "MAR-B"], default="MCAR")
    parser.add_argument("--rate", type=float, default=RATE)
    parser.add_argument("--scenario", choices=["main", "interaction", "lognormal"], default="main")
    parser.add_argument(
        "--models", nargs="+", choices=MODELS, default=list(MODELS), metavar="LABEL"
    )
    for name in ("m", "warmup", "thin"):
        parser.add_argument(f"--{name}", type=int, default=LENGTHS[name])
    parser.add_argument("--plot", help="an image file to draw the results in")
    add_run_options(parser)
    arguments = parser.parse_args()
    names = ["sets", "controls", "cases", "mechanism", "rate", "scenario"]
    shape = {name: getattr(arguments, name) for name in names}
    lengths = {name: getattr(arguments, name) for name in ("m", "warmup", "thin")}
    models = {label: MODELS[label] for label in arguments.models}
    with run_options(arguments) as options:
        study = simulate(shape, models=models, **lengths, **options)
    print(study)
    if arguments.plot:
        figure = jm.plot.study(study, measures=["shift", "empirical_se", "coverage"])
        figure.savefig(arguments.plot, dpi=72)


if __name__ == "__main__":
    main()
