"""The flags, and their help.

Flags are frozen once released, so only the common options have one. ``--read`` and ``--option``
reach all the others under the library's own names.
"""

import argparse
import textwrap
from collections.abc import Callable
from typing import Any, NoReturn

from .._version import __version__
from . import library
from .values import keywords

_CHECK = """examples:
  msxr check stays.csv --read id=patient time_unit=days
  msxr check patients.xlsx --layout wide --transitions well=ill,dead ill=dead \\
      --events ill=ill_time,ill_status dead=last_seen,died"""
_FIT = """examples:
  msxr fit stays.csv --model cox --formula 'age + sex' --option ties=efron -o model.nc
  msxr fit stays.csv --model aalen --formula 'well -> ill ~ age' 'ill -> dead ~ sex'
  msxr fit trial.csv --layout survival --read time=days event=died --model kaplan_meier --by arm"""
_PREDICT = """examples:
  msxr predict model.nc --grid age=40:90:5 sex=F,M --times 12 60 --level 0.95 -o risk.csv
  msxr predict model.nc --profiles patients.csv --times 0:120:6 --from-state well -o risk.nc"""


class _Parser(argparse.ArgumentParser):
    # The names of options are read from the library, which is imported only if help is shown.
    listing: Callable[[], str] | None = None

    def __init__(self, **options: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"msxr: error: {message}. See '{self.prog} --help'.\n")

    def format_help(self) -> str:
        return super().format_help() + (self.listing() if self.listing else "")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="msxr", description="Multi-state event history analysis.")
    parser.add_argument("--version", action="version", version=f"msxr {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, usage: str, examples: str) -> _Parser:
        return commands.add_parser(
            name, help=purpose, description=purpose, usage=f"%(prog)s {usage}", epilog=examples
        )

    check = command("check", "Validate a table, and summarise it.", "DATA [flags]", _CHECK)
    _add_data(check)
    check.listing = _read_names

    usage = "DATA --model MODEL [flags] [-o FILE]"
    fit = command("fit", "Fit a model, print its summary, and save it.", usage, _FIT)
    _add_data(fit)
    _add_model(fit)
    fit.listing = lambda: _read_names() + _model_names()

    usage = "MODEL [--grid NAME=VALUES ... | --profiles FILE] [flags] -o FILE"
    predict = command("predict", "Predict from a saved model, into a file.", usage, _PREDICT)
    _add_question(predict)
    _add_result(predict)
    predict.listing = _quantity_names
    return parser


def _several(group: Any, flag: str, metavar: str, help: str) -> None:
    group.add_argument(flag, nargs="+", action="extend", metavar=metavar, help=help)


def _add_data(parser: _Parser) -> None:
    parser.add_argument("data", metavar="DATA", help="CSV, Excel, Parquet, Stata, SAS, SPSS or R")
    group = parser.add_argument_group("reading")
    group.add_argument(
        "--layout",
        choices=library.LAYOUTS,
        default="long",
        help="a row for each stay (long, the default), subject (wide, survival), stay and "
        "transition (msdata), or change of state (timeline)",
    )
    _several(group, "--states", "STATE", "the states, in order")
    _several(group, "--transitions", "FROM=TO,TO", "the graph; needed for the wide layout")
    _several(group, "--events", "STATE=TIME,STATUS", "wide layout: each state's two columns")
    _several(group, "--read", "NAME=VALUE", "column names and other options, listed below")


def _add_model(parser: _Parser) -> None:
    group = parser.add_argument_group("fitting")
    group.add_argument(
        "--model", choices=library.MODELS, required=True, metavar="MODEL", help="listed below"
    )
    _several(group, "--formula", "FORMULA", "'age + sex', or 'FROM -> TO ~ age' for each")
    _several(group, "--by", "COLUMN", "groups to estimate apart")
    _several(group, "--option", "NAME=VALUE", "the model's other options, listed below")
    group = _add_output(parser, "the model file, in netCDF", required=False)
    group.add_argument(
        "--histories", action="store_true", help="save the subjects' rows; robust errors need them"
    )


def _add_question(parser: _Parser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a file from 'msxr fit' or fit.save")
    group = parser.add_argument_group("predicting")
    either = group.add_mutually_exclusive_group()
    _several(either, "--grid", "NAME=VALUES", "every combination; VALUES is A,B or FIRST:LAST:STEP")
    either.add_argument("--profiles", metavar="FILE", help="a table with one profile a row")
    group.add_argument(
        "--quantity",
        choices=library.QUANTITIES,
        metavar="NAME",
        help="listed below; by default the first that the model has",
    )
    _several(group, "--times", "VALUES", "by default, every event time")
    _several(group, "--start", "VALUES", "when the state is known; by default 0")
    _several(group, "--from-state", "STATE", "by default, all")
    _several(group, "--to-state", "STATE", "by default, all")
    _several(group, "--option", "NAME=VALUE", "the quantity's other options, listed below")
    group.add_argument("--level", type=float, help="add confidence limits, such as 0.95")
    group.add_argument("--transform", help="their scale, such as linear, log or logit")
    group.add_argument("--scheduler", metavar="ADDRESS", help="of a dask cluster: tcp://HOST:PORT")


def _add_result(parser: _Parser) -> None:
    group = _add_output(parser, "the result: .nc, .csv or .zarr", required=True)
    group.add_argument("--float32", action="store_true", help="halve the size of .nc and .zarr")
    group.add_argument("--compression", action="store_true", help="compress .nc and .zarr")
    group.add_argument("--progress", action="store_true", help="show a percentage")


def _add_output(parser: _Parser, help: str, *, required: bool) -> Any:
    group = parser.add_argument_group("saving")
    group.add_argument("-o", "--output", metavar="FILE", required=required, help=help)
    group.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")
    return group


def _listing(title: str, functions: dict[str, Callable[..., Any]], *flags: str) -> str:
    lines, indent = [f"\n{title}:"], 4 + max(map(len, functions))
    for name, function in functions.items():
        names = " ".join(option for option in keywords(function) if option not in flags)
        first = f"  {name}".ljust(indent)
        lines += textwrap.wrap(
            names or "(none)", 80, initial_indent=first, subsequent_indent=" " * indent
        )
    return "\n".join(lines) + "\n"


def _read_names() -> str:
    functions = {name: library.reader(name) for name in library.LAYOUTS}
    functions["any file"] = library.function("read_table")
    flags = "table", "path", "states", "transitions", "events"
    return _listing("layouts, and their names for --read", functions, *flags)


def _model_names() -> str:
    functions = {name: library.function(name) for name in library.MODELS}
    flags = "table", "histories", "formula", "by", *keywords(library.reader("survival"))
    return _listing("models, and their names for --option", functions, *flags)


def _quantity_names() -> str:
    flags = "self", "profiles", "times", "start", "from_state", "to_state"
    return _listing("quantities, and their names for --option", library.all_methods(), *flags)
