"""simstudy figure."""

from simstudy.cli.arguments import Parser
from simstudy.cli.plot import add_figure_options

SUMMARY = "make one figure or table of a paper, simulating only the cells that it lacks"
EXAMPLE = "simstudy figure figure3 regression=sine n=250 --output figure3.pdf"
DETAILS = """\
of Cheng, Peng and Wu (2007):
  figure1, figure2    from the theory; kernel=[uniform,normal] chooses the kernels
  table1              the same, with level= and delta=; it is printed, unless --output is a .tex, .md or .csv file
  figure3             errors against h in one cell: regression=bimodal design=uniform k=1 n=100
  figure4             efficiency against n: regression=[bimodal,sine] design=uniform k=[0.5,1,2] n=[25,50,100,250,500]
                      for the normal designs, add design=[normal_centred,normal_standard]

Figures 3 and 4 take region=interior, and any key of `simstudy reproduce`, such as delta=[1,2] or replicates=200.
They use the results in out=results/paper, and add the missing cells to it. The report there is left as it is.
For another study, give its experiment= or its file, and a name from `simstudy list`.
"""


def main(command: str, arguments: list[str]) -> None:
    parser = Parser(command, SUMMARY, EXAMPLE, DETAILS)
    parser.add_argument("name", metavar="NAME", help="such as figure3 or table1")
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="the cell, and other keys of the study")
    add_figure_options(parser, "NAME.pdf")
    options = parser.parse_with_keys(arguments)

    from simstudy.cli.regenerate import regenerate

    regenerate(options)


def figure_names(experiment: str) -> list[str]:
    """The names that this command takes for an experiment."""
    from simstudy.cli.regenerate import exhibit_names, resolved_config

    return exhibit_names(resolved_config([f"experiment={experiment}"]))
