"""Turn a function's options into command-line flags, so that the two cannot drift apart."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, get_args, get_origin

import typer

from simem.errors import InputError

#: Options that may be repeated, with their flag and what one use of it holds.
REPEATED = {
    "columns": ("column", "ROLE=NAME"),
    "censored": ("censored", "LABEL"),
    "ignore": ("ignore", "COLUMN"),
    "cuts": ("cuts", "5,10"),
    "predict": ("predict", "NAME=VALUES"),
    "costs": ("cost", "GROUP=COST"),
    "mask_prior": ("mask-prior", "GROUP,CAUSE=A,B"),
    "masks": ("mask", "GROUP=P,P"),
    "groups": ("group", "1|2"),
    "hazards": ("hazards", "H,H"),
    "counts": ("counts", "A,B,M"),
    "inspected": ("inspected", "GROUP"),
    "test": ("test", "NAME"),
}
HELP = {
    "accelerate": "Use Newton steps. Default: yes, without --complete or --iterations.",
    "aim": "What to sharpen: hazards (default), masking, a parameter, or incidence[CAUSE,TIME].",
    "all_failed": "No unit is censored.",
    "at": "Times at which to report curves, such as 1,2,5.",
    "averaged": "Take each stochastic E step at the chain's mean so far. Default: yes.",
    "bandwidth": "The kernel's half-width, in the first component's time. Default: automatic.",
    "blank_cause": "What a blank cause means when there is no event column.",
    "budget": "What may be spent: a number of units, unless --cost is given.",
    "burn_in": "Iterations left out of the chain's mean. Default: a quarter.",
    "by": "A column whose values split the data into groups.",
    "candidates": "The cuts among which --cuts aic or bic chooses. Default: deciles.",
    "causes": "All the causes, if the data do not name each.",
    "censored": "A label that means no failure. Repeat it for each.",
    "columns": "Give a column a role: time, event, censored, cause, stage2, count, since, until, "
    "entry, lower or upper.",
    "complete": "The complete data of exponential EM: labels only (tdz), or lives too (xz).",
    "components": "How many components. Default: 2.",
    "costs": "The cost of inspecting one unit of a group. Default: 1.",
    "counts": "One interval's counts of cause 1, cause 2 and masked. Give it twice.",
    "covariates": "Terms that act on each cause, such as 'load + site'.",
    "cuts": "Where intervals end: 5,10; for each cause, 1=5,10; none; or aic or bic to choose.",
    "date_order": "The order of day, month and year, where the dates leave it open.",
    "decimal": "The decimal mark, where the file leaves it open.",
    "draws": "How many bootstrap samples, or posterior draws.",
    "effect": "Whether terms multiply the hazard (ph, the default) or the time (aft).",
    "encoding": "The file's encoding. Default: detected.",
    "family": "exponential, weibull, lognormal or loglogistic: one, or one each.",
    "fatal": "The cause that stands for the disease. Default: the first.",
    "formula": "Such as 'log10(time) ~ x'.",
    "groups": "A masking group of the design. Repeat it for each.",
    "hazards": "One cause's assumed hazards, a value an interval. Repeat it for each cause.",
    "ignore": "A column that plays no role. Repeat it for each.",
    "inspected": "A group that has stage-two data, if not all do.",
    "interval": "How to form intervals. Default: calibrated for masked causes, or else wald.",
    "iterations": "The cap on plain iterations, or a stochastic chain's length.",
    "json": "Print JSON.",
    "level": "The confidence level. Default: 0.95.",
    "mask_prior": "A Beta prior for a masking probability, as if A of A + B had been so masked.",
    "prior": "The posterior's prior on shares and masking. Default: jeffreys.",
    "masking": "How masking may depend on the cause. Default: free.",
    "masks": "Assumed masking probabilities of a group's members.",
    "out": "Also save the result, as .csv, .json, .md, .tex, .parquet or .txt.",
    "pilot": "The share of the budget to spend now, evenly. Default: only if needed.",
    "plot": "Save the plot, as .png, .svg or .pdf.",
    "predict": "Covariates at which to predict.",
    "proportional": "Make the causes' hazards proportional.",
    "quantiles": "Report the ages by which these shares have failed: 0.1 is the B10 life.",
    "rates": "Uncertainty rates: constant in time (default), or equal for both causes.",
    "se": "How to find standard errors.",
    "seed": "The seed of any random draws. Default: 0.",
    "sheet": "The workbook's sheet.",
    "solver": "The algorithm. Default: the first.",
    "stage2": "Every group has stage-two data.",
    "start": "flat, or each cause's masking probability, such as 0.1,0.9.",
    "starts": "How many starts to search from.",
    "table": "Give this table in place of the estimates.",
    "target_se": "Also report the budget that this standard error needs.",
    "test": "A likelihood-ratio test: symmetry, proportionality or constant-masking.",
    "tolerance": "Plain EM stops at this change. Default: 1e-8.",
}


def _parameter(name: str, hint: Any) -> inspect.Parameter:
    flag, metavar, kind = name.replace("_", "-"), "VALUE", str | None
    if name in REPEATED:
        (flag, metavar), kind = REPEATED[name], list[str] | None  # type: ignore[assignment]
    elif get_origin(hint) is Literal:
        metavar = "|".join(get_args(hint))
    if hint is bool:
        names = f"--{flag}/--no-{flag}" if name in ("accelerate", "averaged") else f"--{flag}"
        option, kind = typer.Option(None, names, help=HELP[name]), bool | None  # type: ignore[assignment]
    else:
        option = typer.Option(None, f"--{flag}", metavar=metavar, help=HELP[name])
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option, annotation=kind)


def _value(name: str, given: Any) -> Any:
    if name not in REPEATED or name in ("groups", "inspected", "censored", "ignore"):
        return given
    if name in ("hazards", "counts"):
        return [item.split(",") for item in given]
    if name == "test":
        return ",".join(given)
    if name == "cuts" and len(given) == 1 and "=" not in given[0]:
        return given[0]
    pairs = [item.partition("=") for item in given]
    if not all(sign for _, sign, _ in pairs) or len({key for key, *_ in pairs}) < len(pairs):
        form = "CAUSE=5,10" if name == "cuts" else REPEATED[name][1]
        raise InputError(f"--{REPEATED[name][0]}: write each as {form}, and each name once.")
    return {key.strip(): value for key, _, value in pairs}


def parse(
    command: str,
    summary: str,
    hints: Mapping[str, Any],
    arguments: Sequence[str],
    action: Callable[[Any, dict[str, Any]], None],
    optional_file: bool = False,
) -> None:
    """Call `action` with the file and the options that were given. This ends the process."""

    def call(file: str | None, **given: Any) -> None:
        action(file, {k: _value(k, v) for k, v in given.items() if v is not None and v != []})

    argument = typer.Argument(
        None if optional_file else ...,
        metavar="FILE",
        help="A data file, or dataset:NAME.",
        show_default=False,
    )
    first = inspect.Parameter(
        "file",
        inspect.Parameter.KEYWORD_ONLY,
        default=argument,
        annotation=str | None if optional_file else str,
    )
    parameters = [first, *(_parameter(name, hints[name]) for name in sorted(hints))]
    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.command(help=summary, context_settings={"help_option_names": ["-h", "--help"]})(call)
    app(list(arguments), prog_name=command)
