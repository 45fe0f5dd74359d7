"""The tables that only a history match has."""

from mlmcuq.report.document import UNKNOWN, Document, Table, amount, number, percent, to_error
from mlmcuq.report.summary import Summary

WORST_FITS = 5


def chains(summary: Summary) -> Document:
    """Nothing unless the means are posterior ones."""
    if not (run := summary.get("chains")):
        return []
    if "approximation" in run:
        return [*fit(summary), _conditioning(run)]
    mixing = [
        [
            name,
            amount(q["effective_samples"]),
            UNKNOWN if q["r_hat"] is None else f"{q['r_hat']:.3f}",
            to_error(q["finest_mean"], q["finest_standard_error"]),
            number(q["finest_standard_error"], 2),
        ]
        for name, q in summary["quantities"].items()
    ]
    screening = [
        [
            str(index),
            f"{level['proposals']:,}",
            percent(level["acceptance"]),
            str(level["subchain"]),
            number(level["step"]),
            number(level["width"]),
        ]
        for index, level in enumerate(summary["levels"])
    ]
    return [
        Table(
            "Mixing", ["quantity", "effective samples", "split R-hat", "finest alone", "std. error"], mixing
        ),
        Table(
            "Screening", ["level", "proposals", "accepted", "subchain", "step", "width / noise"], screening
        ),
        *fit(summary),
        _conditioning(run),
    ]


def fit(summary: Summary) -> Document:
    """What the observations have changed, and those that are matched worst."""
    changes = [
        [
            name,
            *(
                number(value, 4)
                for value in (q["prior_mean"], q["prior_sd"], q["mean"], q["variance"] ** 0.5)
            ),
        ]
        for name, q in summary["quantities"].items()
        if q.get("prior_sd") is not None and q["variance"] is not None
    ]
    rows = summary["chains"].get("fit", [])
    worst = sorted(rows, key=lambda row: -abs(row["observed"] - row["simulated"]) / row["noise_sd"])[
        :WORST_FITS
    ]
    misses = [
        [
            row["name"] + (f" at {number(row['time'], 6)}" if row["time"] else ""),
            number(row["observed"], 10),
            to_error(row["simulated"], row["noise_sd"]),
            f"{(row['observed'] - row['simulated']) / row['noise_sd']:+.1f}",
        ]
        for row in worst
    ]
    tables = [
        Table("Prior and posterior", ["quantity", "prior mean", "prior sd", "mean", "sd"], changes),
        Table("Largest residuals", ["observation", "observed", "simulated", "residual / noise"], misses),
    ]
    return [table for table in tables if table.rows]


def _conditioning(run: Summary) -> str:
    observed = f"{run['observations']:,} observation{'s' * (run['observations'] != 1)}"
    chains, burn_in, draws = (f"{run[key]:,}" for key in ("chains", "burn_in", "draws"))
    if run["chi_squared"] is None:
        return (
            f"There is no answer yet. Each of {chains} chains on {observed} has taken "
            f"{burn_in} draws of burn-in, and {draws} since."
        )
    if quick := run.get("approximation"):
        return (
            f"The means are approximately conditioned on {observed}. "
            f"χ² is {number(quick['best_chi_squared'])} for the most probable field, "
            f"and {number(run['chi_squared'])} on average over {quick['members']:,} members."
        )
    return (
        f"The means are conditioned on {observed}, with a mean χ² of {number(run['chi_squared'])}. "
        f"Each of {chains} chains took {draws} draws, after {burn_in} of burn-in."
    )
