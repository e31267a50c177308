"""The commands and their flags."""

import argparse
import difflib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from jointmi.analysis.families import FAMILIES
from jointmi.cli import commands
from jointmi.cli.demo import demo
from jointmi.cli.inputs import COMPATIBLE_MODELS, MODELS, STRATEGIES
from jointmi.cli.precompiling import compile_all
from jointmi.report.methods import version

_EXAMPLES = """\
examples:
  jointmi demo
  jointmi describe study.xlsx
  jointmi impute study.csv --set set --case d --on age -o study.nc
  jointmi analyse study.nc --formula "d ~ smoking + bmi" --family clogit

jointmi COMMAND --help lists a command's flags."""
_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        if message.endswith("required: FILE"):
            message += ", before any flag that takes a list"
        self.exit(2, f"jointmi: error: {message}. See {self.prog} --help.\n")


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    """Read the command line. The result's ``run`` does the work."""
    parser = _Parser(
        prog="jointmi",
        description="Bayesian multiple imputation by joint models and chained equations.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"jointmi {version()}")
    parser.set_defaults(run=lambda *_: parser.print_help(), parser=parser)
    _add_commands(parser.add_subparsers(title="commands", metavar="COMMAND"))
    options, unknown = parser.parse_known_args(arguments)
    if unknown:
        flags = options.parser._option_string_actions
        nearest = difflib.get_close_matches(unknown[0].partition("=")[0], flags, n=1, cutoff=0.7)
        hint = f" (did you mean {nearest[0]}?)" if nearest else ""
        options.parser.error(f"unknown argument {unknown[0]}{hint}")
    return options


def _add_commands(group: Any) -> None:
    def add(name: str, run: Any, usage: str, purpose: str, **more: Any) -> argparse.ArgumentParser:
        parser = group.add_parser(
            name,
            prog=f"jointmi {name}",
            usage=f"%(prog)s {usage}",
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            **more,
        )
        parser.set_defaults(run=run, parser=parser)
        if "FILE" in usage:
            kinds = "CSV, TSV, Excel, Stata, SPSS, SAS or Parquet"
            parser.add_argument("file", type=_path, metavar="FILE", help=kinds)
        return parser

    add("demo", lambda *_: demo(), "", "impute and analyse a real matched study")
    ahead = add("compile", compile_all, "[flags]", "compile every model now, not on its first use")
    ahead.add_argument(
        "--jobs", type=int, metavar="N", help="processes (default: one for each core)"
    )
    analysing = "FILE --formula FORMULA --family FAMILY [flags]"
    describe = add("describe", commands.describe, "FILE [flags]", "count the missing values")
    impute = add("impute", commands.impute, "FILE -o OUT [flags]", "impute the missing values")
    purpose = "fit and pool a regression, on a table or on saved imputations"
    analyse = add("analyse", commands.analyse, analysing, purpose, aliases=["analyze"])
    compare = add("compare", commands.compare, analysing, "set several models side by side")
    flag = _add_analysis(analyse).add_argument
    flag("--penalty", choices=["firth"], help="keeps clogit estimates finite under separation")
    flag("--validate", action="store_true", help="test the model by masking the complete rows")
    _add_analysis(compare)
    _add_analysis(impute, required=False)
    _add_output(impute, ".nc keeps everything; .csv, .parquet and .dta stack the data", True)
    for parser in (analyse, compare):
        _add_output(parser, "write the full table of results to this .csv file")
    for parser in (describe, impute, analyse, compare):
        _add_design(parser)
        if parser is not describe:
            _add_imputation(parser, several_models=parser is compare)
        _add_reading(parser)


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _add_analysis(parser: argparse.ArgumentParser, required: bool = True) -> Any:
    group = parser.add_argument_group("analysis" if required else "the analysis to come")
    add, families = group.add_argument, ", ".join(FAMILIES)
    add("--formula", required=required, help='such as "d ~ smoking + bmi"')
    add("--family", required=required, choices=FAMILIES, metavar="FAMILY", help=families)
    if required:
        add("--subset", metavar="CONDITION", help='analyse only such rows: "week == 12"')
        add("--exponentiate", action="store_true", help="print odds or other ratios")
    return group


def _add_output(parser: argparse.ArgumentParser, purpose: str, required: bool = False) -> None:
    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", type=_path, required=required, metavar="OUT", help=purpose)
    add("--report", type=_path, metavar="OUT.html", help="write a self-contained web page")
    add("--overwrite", action="store_true", help="replace files that exist")


def _add_design(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("design and columns").add_argument
    add("--set", metavar="COLUMN", help="the matched set")
    add("--case", metavar="COLUMN", help="case status as 0/1; otherwise COLUMN=VALUE for a case")
    add("--on", metavar="COLUMN", help="the matching variables", **_SEVERAL)
    add("--subtype", metavar="COLUMN", help="the kind of case, by which effects may differ")
    add("--cluster", metavar="COLUMN", help="the cluster, where rows are grouped but not matched")
    add("--subject", metavar="COLUMN", help="the person, where people have several rows")
    add(
        "--time",
        metavar="COLUMN",
        help="the scheduled visit; absent ones are added",
    )
    add("--columns", metavar="COLUMN", help="use only these, and the design's", **_SEVERAL)
    add("--exclude", metavar="COLUMN", help="carry these through, unimputed", **_SEVERAL)
    ends = "limits of its missing values, each a number, a column or left out: crp=:0.5"
    add("--censored", metavar="COLUMN=LOW:HIGH", help=ends, **_SEVERAL)
    skips = "a skip pattern, by its filter question: cigarettes:smoker=1,2"
    add("--applies", metavar="COLUMN:FILTER=VALUES", help=skips, **_SEVERAL)


def _add_imputation(parser: argparse.ArgumentParser, several_models: bool) -> None:
    add = parser.add_argument_group("imputation").add_argument
    names = ", ".join([*MODELS, *COMPATIBLE_MODELS, *STRATEGIES])
    models = f"{names}, or a method of chained equations such as pmm"
    add("--model", help=models, **(_SEVERAL if several_models else {}))
    add(
        "--matching",
        choices=["both", "variables", "set"],
        help="allow for the matching variables, the set, or both (the default with --on)",
    )
    arm = "the trial's reference arm, for the models that go on like it after dropout"
    add("--reference", metavar="COLUMN=VALUE", help=arm)
    add("-m", type=int, help="imputations (default: the percentage of incomplete rows, from 20)")
    add("--seed", type=int, metavar="N", help="makes the run repeatable")
    add("--warmup", type=int, metavar="N", help="sweeps before the first draw (default: as needed)")
    add("--thin", type=int, metavar="N", help="sweeps between draws (default: as needed)")
    add("--kinds", metavar="COLUMN=KIND", help="continuous, binary, ordinal or nominal", **_SEVERAL)
    add("--transform", metavar="COLUMN=SCALE", help="log, log1p, sqrt or logit", **_SEVERAL)
    add(
        "--by",
        metavar="COLUMN[,COLUMN]",
        help="give each level, or each combination, its own model",
    )


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the file").add_argument
    add("--missing", metavar="CODE", help="missing-value codes: -99, or COLUMN=-99", **_SEVERAL)
    add("--text", metavar="COLUMN", help="keep these as written", **_SEVERAL)
    add("--limits", metavar="COLUMN", help="take cells such as <0.5 as censored", **_SEVERAL)
    add("--all-limits", action="store_true", default=None, help="do so in every column")
    add("--skip", type=int, metavar="LINE", help="lines to leave out, from 1", **_SEVERAL)
    add("--sheet", help="a workbook's sheet, by name or number")
    add("--encoding", help="such as cp1252, for text that is not Unicode")
    add("--decimal", metavar="MARK", help="a point or a comma, where the file does not show which")
    add("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y, likewise")
