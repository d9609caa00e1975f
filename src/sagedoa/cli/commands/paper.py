"""`sagedoa paper`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from sagedoa._checks import whole
from sagedoa.cli import output
from sagedoa.cli.inputs import Json, text_option
from sagedoa.io.files import make_folder, replacing
from sagedoa.io.progress import progress_bar
from sagedoa.results.tables import printable
from sagedoa.studies.paper import NAMED, REPEATS, run_count, run_experiments, summary


def paper(
    out: Annotated[Path, text_option("DIR", "For the figures and their numbers.")],
    seed: Annotated[int, Option(help="Of the draws.")] = 0,
    json: Json = False,
) -> None:
    """Reproduce the figures of Gong and Lyu's paper, and print our counts beside theirs."""
    from sagedoa.studies.paper_figures import write_figures

    folder = make_folder(out)
    with progress_bar("Experiments", run_count() + 1) as advance:
        outcomes = run_experiments(whole("--seed", seed, 0), advance)
        figures = summary(outcomes, seed, advance)
        write_figures(outcomes, folder)
    with replacing(folder / "summary.json") as partial:
        partial.write_text(output.to_json(figures, indent=2) + "\n")
    if json:
        output.print_json(figures)
        return
    print(f"Draws of 200 with both sources within 8°: the mean of {REPEATS} runs, and in brackets the paper's.\n")
    rows = [
        [
            number,
            *(f"{ours[name]} ({figures['published'][number][name]})" for name in NAMED),
            str(figures["wanted_by_default_method"][number]),
        ]
        for number, ours in figures["wanted"].items()
    ]
    output.print_table(["Figure", "EM", "MEM", "SAGE", "Default method"], rows)
    print()
    output.print_table(
        ["Figure 8", "Mean iterations"], ([name, f"{mean:.1f}"] for name, mean in figures["mean_iterations"].items())
    )
    against = ", ".join(f"{name} {draws}" for name, draws in figures["deterministic_sage_against_stochastic"].items())
    print(f"\nDraws in which deterministic SAGE's iterations, against stochastic SAGE's, were: {against}.\n")
    output.print_table(
        ["Figure 9", "Both sources kept, of 200"],
        ([name, str(count)] for name, count in figures["collapse_wanted"].items()),
    )
    print("\n" + printable(f"Wrote nine figures and their numbers to {folder}."))
