"""The flags, and their help.

Flags are frozen once released, so only the common options have one. ``--read`` and ``--option``
reach all the others under the library's own names.
"""

import argparse
import textwrap
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NoReturn

from .._version import __version__
from . import library, reading

# Each example is one line and has only double quotes, so that it also runs in Windows' cmd.exe.
_CHECK = """examples:
  msxr check stays.csv --read id=patient time_unit=days
  msxr check patients.xlsx --layout wide --transitions well=dead --events dead=day,died
  msxr check patients.csv --layout events --events strokes.csv --end dead=last_day,died"""
_FIT = """examples:
  msxr fit stays.csv --model cox --formula "age + sex" --option ties=efron -o model.nc
  msxr fit stays.csv --model aalen --formula "well -> ill ~ age" "ill -> dead ~ sex"
  msxr fit stays.csv --merge labs.csv time=day --query "age >= 50" --model cox --formula bili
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
        self.exit(2, f"msxr: error: {message}. See {self.prog} --help.\n")

    def format_help(self) -> str:
        return super().format_help() + (self.listing() if self.listing else "")


class _Step(argparse.Action):
    """Keeps the flags that reshape histories in the order in which they were given."""

    def __call__(self, parser: Any, namespace: Any, words: Any, option_string: Any = None) -> None:
        namespace.steps = [*namespace.steps, (self.const, words)]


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
    check.listing = _reading_names

    usage = "DATA --model MODEL [flags] [-o FILE]"
    fit = command("fit", "Fit a model, print its summary, and save it.", usage, _FIT)
    _add_data(fit)
    _add_model(fit)
    fit.listing = lambda: _reading_names() + _model_names()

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
        "transition (msdata), change of state (timeline), event (events), or visit (panel)",
    )
    _several(group, "--states", "STATE", "the states, in order")
    _several(group, "--transitions", "FROM=TO,TO", "the graph")
    events = "wide layout: each state's one or two columns; events layout: the file of events"
    _several(group, "--events", "STATE=TIME,STATUS", events)
    end = "the column in which follow-up ends, or the columns of each state that ends it"
    _several(group, "--end", "STATE=TIME,STATUS", end)
    _several(group, "--read", "NAME=VALUE", "column names and other options, listed below")
    group = parser.add_argument_group("reshaping, in the order given")
    for step, words in library.STEPS.items():
        group.add_argument(
            f"--{step}",
            action=_Step,
            nargs="+",
            const=step,
            dest="steps",
            default=[],
            metavar="WORD",
            help=f"{words}, as for Histories.{step}",
        )


def _add_model(parser: _Parser) -> None:
    group = parser.add_argument_group("fitting")
    group.add_argument(
        "--model", choices=library.MODELS, required=True, metavar="MODEL", help="listed below"
    )
    _several(group, "--formula", "FORMULA", '"age + sex", or "FROM -> TO ~ age" for each')
    _several(group, "--by", "COLUMN", "groups to estimate apart")
    _several(group, "--option", "NAME=VALUE", "the model's other options, listed below")
    group = _add_output(parser, "the model file, in netCDF", required=False)
    group.add_argument(
        "--histories", action="store_true", help="save the subjects' rows; robust errors need them"
    )


def _add_question(parser: _Parser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a file from msxr fit, or from fit.save")
    group = parser.add_argument_group("predicting")
    either = group.add_mutually_exclusive_group()
    _several(either, "--grid", "NAME=VALUES", "every combination; VALUES is A,B or FIRST:LAST:STEP")
    either.add_argument(
        "--profiles", metavar="FILE", help="a table with one profile a row, or a .nc or .zarr map"
    )
    _several(group, "--read", "NAME=VALUE", "how to read that table, listed below")
    rates = '"FROM -> TO=FILE" or "FROM -> TO=NUMBER" to use given rates, and NAME=VALUE options'
    _several(group, "--rates", "WORD", rates)
    group.add_argument(
        "--quantity",
        choices=library.QUANTITIES,
        metavar="NAME",
        help="listed below; by default the first that the model has",
    )
    _several(group, "--times", "VALUES", "by default, every event time, or 100 for a smooth model")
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
    group.add_argument(
        "--progress", action="store_true", default=None, help="show it outside a terminal too"
    )


def _add_output(parser: _Parser, help: str, *, required: bool) -> Any:
    group = parser.add_argument_group("saving")
    group.add_argument("-o", "--output", metavar="FILE", required=required, help=help)
    group.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")
    return group


def _listing(title: str, options: Mapping[str, Iterable[str]], flags: Iterable[str] = ()) -> str:
    """Each function's options, without those that have flags of their own."""
    lines, indent = [f"\n{title}:"], 4 + max(map(len, options))
    for function, names in options.items():
        hidden = {*flags, *library.OLDER_NAMES.get(function, ())}
        text = " ".join(name for name in names if name not in hidden) or "(none)"
        first = f"  {function}".ljust(indent)
        lines += textwrap.wrap(text, 80, initial_indent=first, subsequent_indent=" " * indent)
    return "\n".join(lines) + "\n"


def _reading_names() -> str:
    layouts = {layout: library.layout_parameters(layout) for layout in library.LAYOUTS}
    layouts["any file"] = library.file_parameters()
    steps = {f"--{step}": library.step_parameters(step) for step in library.STEPS}
    steps = {flag: names for flag, names in steps.items() if names}
    of_layouts = _listing("layouts, and their names for --read", layouts, reading.FLAGS)
    return of_layouts + _listing("names for reshaping", steps)


def _model_names() -> str:
    models = {model: library.model_parameters(model) for model in library.MODELS}
    return _listing("models, and their names for --option", models, ("formula", "by"))


def _quantity_names() -> str:
    flags = ("profiles", "times", "start", "from_state", "to_state")
    quantities = library.quantity_parameters()
    of_quantities = _listing("quantities, and their names for --option", quantities, flags)
    of_reading = _listing("names for --read", {"any file": library.file_parameters()})
    return (
        of_quantities
        + of_reading
        + _listing("names for --rates", {"any table": library.rate_parameters()})
    )
