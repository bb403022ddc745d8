"""What each option means, once, for Python's help, the command line and the manual.

An option's type and checks stand in the `TypedDict` of the function that takes it.
"""

from typing import Any, NamedTuple

DATA, MODEL, UNCERTAINTY, OUTPUT = GROUPS = ("Data", "Model", "Uncertainty", "Output")


class Term(NamedTuple):
    """`default` is a value. Where no one value serves, `otherwise` says what happens without it."""

    group: str
    text: str
    default: Any = None
    otherwise: str = ""
    #: What the command line shows for its value.
    form: str = "VALUE"

    @property
    def help(self) -> str:
        shown = self.otherwise or self.default
        return self.text if shown is None or shown is False else f"{self.text} Default: {shown}."


SOLVERS = "global finds the highest maximum, by Newton steps backed by EM. plain-em is EM alone."
_MASKED = "How to form intervals. With se none there are none, and with se bootstrap Wald's."

TERMS = {
    "columns": Term(
        DATA,
        "Give a column a role: time, event, censored, cause, stage2, count, since, until, entry, "
        "lower or upper.",
        otherwise="by the headers",
    ),
    "causes": Term(DATA, "All the causes, if the data do not name each.", form="A,B"),
    "censored": Term(DATA, "Labels that mean no failure."),
    "all_failed": Term(DATA, "No unit is censored.", False),
    "ignore": Term(DATA, "Columns that play no role."),
    "blank_cause": Term(DATA, "What a blank cause means when there is no event column."),
    "date_order": Term(DATA, "The order of day, month and year, where the dates leave it open."),
    "decimal": Term(DATA, "The decimal mark, where the file leaves it open."),
    "encoding": Term(DATA, "The file's encoding.", otherwise="detected", form="NAME"),
    "sheet": Term(DATA, "The workbook's sheet.", otherwise="the one that holds data", form="NAME"),
    "by": Term(
        DATA, "A column whose values split the data into groups, each fitted apart.", form="COLUMN"
    ),
    "cuts": Term(
        MODEL,
        "Where the intervals end: times; times for each cause; none; or aic or bic to choose them.",
        otherwise="two to six intervals with equal numbers of failures",
    ),
    "candidates": Term(
        MODEL, "The cuts among which aic or bic chooses.", otherwise="deciles", form="5,10"
    ),
    "masking": Term(MODEL, "How masking may depend on the cause.", "free"),
    "proportional": Term(MODEL, "Make the causes' hazards proportional.", False),
    "family": Term(
        MODEL,
        "exponential, weibull, lognormal or loglogistic: one, or one each.",
        "weibull",
        form="NAME",
    ),
    "covariates": Term(MODEL, "Terms that act on each cause, such as 'load + site'.", form="TERMS"),
    "effect": Term(MODEL, "Whether the terms multiply the hazard (ph) or the time (aft).", "ph"),
    "formula": Term(MODEL, "The response and the terms.", "log(time) ~ 1", form="FORMULA"),
    "components": Term(MODEL, "How many components, unless family has one for each.", 2, form="N"),
    "complete": Term(
        MODEL, "Plain EM's complete data: the labels (tdz), or the lives too (xz).", otherwise="tdz"
    ),
    "accelerate": Term(MODEL, "Whether to take Newton steps, whatever the solver's name."),
    "bandwidth": Term(
        MODEL,
        "The kernel's half-width, in the first component's time.",
        otherwise="half of Silverman's",
        form="X",
    ),
    "fatal": Term(
        MODEL,
        "The cause that stands for the disease.",
        otherwise="the lowest label, such as 1",
        form="CAUSE",
    ),
    "rates": Term(
        MODEL, "Uncertainty rates: constant in time, or equal for both causes.", "constant"
    ),
    "solver": Term(MODEL, f"{SOLVERS} em is another name for plain-em.", "global"),
    "iterations": Term(
        MODEL, "The most iterations. Alone, it chooses plain-em.", otherwise="100,000", form="N"
    ),
    "tolerance": Term(MODEL, "Plain EM stops at this change.", otherwise="1e-8", form="X"),
    "start": Term(
        MODEL,
        "flat, or each cause's chance of being masked. The global solver adds it to its own "
        "starts.",
        otherwise="flat",
        form="P,P",
    ),
    "starts": Term(
        MODEL,
        "How many starts to search from.",
        otherwise="8 for each component past the first",
        form="N",
    ),
    "burn_in": Term(
        MODEL, "Iterations left out of the chain's mean.", otherwise="a quarter", form="N"
    ),
    "averaged": Term(MODEL, "Take each stochastic E step at the chain's mean so far.", True),
    "prior": Term(MODEL, "The posterior's prior on shares and masking.", otherwise="jeffreys"),
    "mask_prior": Term(
        MODEL, "A Beta prior for a masking probability, as if A of A + B had been so masked."
    ),
    "se": Term(
        UNCERTAINTY, "How to find standard errors. A bootstrap interval brings its own.", "louis"
    ),
    "interval": Term(UNCERTAINTY, "How to form intervals.", "wald"),
    "level": Term(UNCERTAINTY, "The confidence level.", 0.95, form="P"),
    "draws": Term(UNCERTAINTY, "How many bootstrap samples.", 1000, form="N"),
    "seed": Term(UNCERTAINTY, "The seed of any random draws.", 0, form="N"),
    "test": Term(
        UNCERTAINTY, "Likelihood-ratio tests: symmetry, proportionality or constant-masking."
    ),
    "at": Term(OUTPUT, "Times at which to report curves.", form="1,2,5"),
    "quantiles": Term(
        OUTPUT,
        "Report the ages by which these shares have failed: 0.1 is the B10 life.",
        form="P,P",
    ),
    "predict": Term(OUTPUT, "Covariates at which to report curves and quantiles."),
    "json": Term(OUTPUT, "Print JSON.", False),
    "out": Term(
        OUTPUT, "Also save the result, as .csv, .json, .md, .tex, .parquet or .txt.", form="FILE"
    ),
    "plot": Term(OUTPUT, "Save the plot, as .png, .svg or .pdf.", form="FILE"),
    "table": Term(OUTPUT, "Give this table in place of the estimates."),
    "budget": Term(
        MODEL, "What may be spent: a number of units, unless they have costs.", form="X"
    ),
    "costs": Term(MODEL, "The cost of inspecting one unit of a group.", otherwise="1"),
    "aim": Term(
        MODEL,
        "What to sharpen: hazards, masking, a parameter, or incidence[CAUSE,TIME].",
        "hazards",
    ),
    "pilot": Term(
        MODEL, "The share of the budget to spend now, evenly.", otherwise="only if needed", form="P"
    ),
    "target_se": Term(OUTPUT, "Also report the budget that this standard error needs.", form="X"),
    "groups": Term(MODEL, "The masking groups of the design."),
    "stage2": Term(
        MODEL,
        "Whether every group has stage-two data. In Python, also a list of those that do.",
        False,
    ),
    "inspected": Term(MODEL, "A group that has stage-two data, if not all do."),
    "hazards": Term(
        MODEL, "Each cause's assumed hazards, a value an interval.", otherwise="almost any"
    ),
    "masks": Term(
        MODEL, "Assumed masking probabilities of a group's members.", otherwise="almost any"
    ),
    "counts": Term(DATA, "Two intervals' counts of cause 1, cause 2 and masked."),
}


def _but(name: str, **changes: Any) -> dict[str, Term]:
    return {name: TERMS[name]._replace(**changes)}


_CALIBRATED = _but("interval", text=_MASKED, default="calibrated")
_STEPS = _but("se", text="Whether to give standard errors.", default="formula")
_STEPS |= _but("at", otherwise="every step")
_ONE_INTERVAL = _but("cuts", text="Where the intervals end.", otherwise="one interval")
_OLD_EM = "em is global, or plain-em if iterations is given."

#: Where a function's option differs from the common one.
OWN: dict[str, dict[str, Term]] = {
    "fit_piecewise": _CALIBRATED
    | _but("solver", text=f"{TERMS['solver'].text} posterior averages over the likelihood.")
    | _but("iterations", otherwise="1,000,000")
    | _but("effect", text="The terms multiply the hazard.")
    | _but(
        "draws",
        text="How many draws.",
        default=None,
        otherwise="1,000 for a bootstrap, and 4,000 for the posterior",
    ),
    "fit_parametric": _but(
        "interval", text=_MASKED, default=None, otherwise="calibrated, or wald for one cause"
    ),
    "fit_proportional": _CALIBRATED,
    "fit_prevalence": _CALIBRATED | _but("cuts", text="Where the intervals end."),
    "fit_mixture": _but("family", default="exponential")
    | _but("solver", text=f"{SOLVERS} stochastic draws the labels. {_OLD_EM}")
    | _but("iterations", otherwise="100,000, or a stochastic chain of 400"),
    "fit_scale_mixture": _but("components", text="The model has two.")
    | _but("solver", text="It draws the labels.", default="stochastic")
    | _but("iterations", text="The chain's length.", default=400, otherwise="")
    | _but("se", text="How to find standard errors.", default="bootstrap")
    | _but("draws", default=100),
    "fit_regression": _but("solver", text=f"{SOLVERS} least-squares imputes and refits. {_OLD_EM}"),
    "fit_kaplan_meier": _STEPS,
    "fit_nelson_aalen": _STEPS,
    "fit_incidence": _STEPS,
    "identify": _ONE_INTERVAL,
    "summarise": {
        "estimate": Term(DATA, "The column of estimates.", form="COLUMN"),
        "se": Term(DATA, "The column of standard errors.", form="COLUMN"),
        "lower": Term(DATA, "The column of lower limits.", otherwise="from se", form="COLUMN"),
        "upper": Term(DATA, "The column of upper limits.", otherwise="from se", form="COLUMN"),
        "p": Term(DATA, "The column of p-values.", form="COLUMN"),
        "truth": Term(
            DATA,
            "The true value, or its column. In Python, also a value for each parameter.",
            form="VALUE|COLUMN",
        ),
        "method": Term(DATA, "The column that names the method.", form="COLUMN"),
        "by": Term(DATA, "The columns whose values make a cell.", form="COLUMN,COLUMN"),
        "replicate": Term(
            DATA, "The column that names the replicate.", otherwise="the rows' order", form="COLUMN"
        ),
        "parameter": Term(
            DATA,
            "The column that names the parameter.",
            otherwise="one, named after the estimates",
            form="COLUMN",
        ),
        "reference": Term(
            OUTPUT,
            "The method that the others are held against.",
            otherwise="that of the top row",
            form="METHOD",
        ),
        "failures": Term(
            OUTPUT, "Use each method's own good fits, or the replicates common to all.", "own"
        ),
        "level": Term(OUTPUT, "For rejection rates, and intervals made from se.", 0.95, form="P"),
        "out": Term(
            OUTPUT, "The results folder.", otherwise="results/NAME, after the file", form="DIR"
        ),
    },
}


def term(function: str, option: str) -> Term:
    return OWN.get(function, {}).get(option) or TERMS[option]
