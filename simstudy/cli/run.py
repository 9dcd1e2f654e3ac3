"""simstudy run."""

from pathlib import Path

from simstudy.cli.arguments import Parser

SUMMARY = "run a study from a YAML file, or with -m sweep over the values of some keys"
EXAMPLE = "simstudy run -m delta=0.5,1,2 kernel=epanechnikov,uniform regression=sine design=uniform k=1 n=100"
_HYDRA_VIEWS = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")
KEYS = """\
keys of any study, where a single value works wherever a list does:
  experiment   a study file, or the name of a built-in study; `simstudy list` shows those
  replicates   1000                           seed         2007
  workers      all cores                      backend      auto, threading, loky or dask
  timeout      seconds for one call           rerun        names to compute again
  out          results/EXPERIMENT             --cfg job    shows all the other keys

of a study with `generate` and `methods`:
  factors.n=[50,100]    truth=0.5    baseline=NAME    precision.coverage=0.005

of a study of curves:
  regression   [bimodal,peak,sine]            design       [uniform,normal_centred,normal_standard]
  k            noise levels, [0.5,1,2]        n            sample sizes, [25,50,100,250,500]
  estimator    [ht,ch,average,plus,minus]     delta        [0.6,0.8,1,1.2,1.6]

a sweep runs the study for each combination of the values between commas, and compares them in one table:
  -m delta=0.5,1,2 kernel=epanechnikov,uniform     -m seed=1,2,3     -m factors.n=10,20,50

The same command resumes a run that was cut short, and adds replicates, cells or methods to a finished one.
"""


def main(command: str, arguments: list[str]) -> None:
    parse_and_launch(Parser(command, SUMMARY, EXAMPLE, KEYS), arguments, default_experiment=None)


def parse_and_launch(parser: Parser, arguments: list[str], default_experiment: str | None) -> None:
    parser.add_argument("overrides", nargs="*", metavar="FILE or KEY=VALUE", help="a study file, and Hydra overrides")
    parser.add_argument("-m", "--multirun", action="store_true", help="sweep over values with commas, such as seed=1,2")
    parser.add_argument("--dry-run", action="store_true", help="try each method once, and estimate the time and disk")
    parser.add_argument("-c", "--cfg", choices=("job", "hydra", "all"), help="show the config instead of running it")
    parser.add_argument("--resolve", action="store_true", help="with --cfg, resolve the interpolations")
    parser.add_argument("-p", "--package", help="with --cfg, show this part alone")
    parser.add_argument(
        "-i",
        "--info",
        nargs="?",
        const="all",
        choices=_HYDRA_VIEWS,
        metavar="PART",
        help="show Hydra's view of the config",
    )
    parser.add_argument("-cn", "--config-name", metavar="NAME", help="the same as experiment=NAME")
    parser.add_argument(
        "-cd",
        "--config-dir",
        "-cp",
        "--config-path",
        type=Path,
        help="a folder of your own study files and Hydra configs",
    )
    options = parser.parse_with_keys(arguments)

    from simstudy.cli.launch import launch

    launch(options, default_experiment)
