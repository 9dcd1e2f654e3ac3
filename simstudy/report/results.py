"""The results that users hold: a folder's tables, and their pictures."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from simstudy.files import write_text
from simstudy.report import overview, pictures
from simstudy.report.figures.style import house_style
from simstudy.report.outputs import Manifest
from simstudy.report.typesetting import Typeset
from simstudy.study.results import StoredResults, find_folders

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results(StoredResults):
    """A study's tables, as pandas frames that are read on first use. Get one from `load` or `run`.

    In Jupyter it shows the study's main table. For a sweep, each table joins those of the jobs, with a column `job`
    and one for each swept key.

    Attributes
    ----------
    path : Path
    config : dict
        The resolved config of the latest run.
    summary, curves, pointwise, coverage : DataFrame
        The tables of a study of curves.
    estimates, performance, comparisons : DataFrame
        The tables of a study of estimands.
    failures, claims : DataFrame

    Examples
    --------
    >>> import tempfile, simstudy
    >>> folder = tempfile.TemporaryDirectory()
    >>> cell = dict(regression="sine", design="uniform", k=1, n=100)
    >>> results = simstudy.run(**cell, estimator="ch", replicates=50, workers=1, out=folder.name)
    >>> [axes.get_title() for axes in results.plot("curves", region="interior").axes]
    ['MISE', 'ISB', 'IV']
    >>> results.to_latex(measures=["efficiency"]).splitlines()[3]
    'estimator & efficiency \\\\\\\\'
    >>> folder.cleanup()
    """

    def plot(self, kind: str | None = None, /, **where: object) -> "Figure":
        """Draw one of the usual pictures.

        Parameters
        ----------
        kind : str, optional
            For a study of curves: "efficiency" (the default), "curves", "pointwise" or "failures". For a study of
            estimands: "performance" (the default), "estimates", "nested_loop", "zip" or "failures".
        **where
            A value, or a list, for any column, such as ``n=[100, 500]`` or ``measure="coverage"``. Where a picture
            shows one cell, design or region, it is the first that is left, and the title names it.

        Returns
        -------
        matplotlib.figure.Figure
        """
        with house_style():
            return pictures.plot_or_explain(self, kind, where, Manifest.read(self.path).about.labels)

    def to_latex(
        self, path: str | PathLike[str] | None = None, /, measures: Sequence[str] | None = None, **where: object
    ) -> str:
        """The main table as a booktabs `tabular`, each value rounded by the standard error in brackets after it.

        Parameters
        ----------
        path : path, optional
            A file to write it to as well.
        measures : list of str, optional
            The columns; by default, the usual few.
        **where
            A value, or a list, for any column. A study of curves shows its first region unless `region` is given.

        Returns
        -------
        str
        """
        wanted = [measures] if isinstance(measures, str) else measures
        latex = Typeset.of(overview.main_table(self, wanted, where)).latex()
        if path is not None:
            write_text(Path(path).expanduser(), latex)
        return latex

    def __repr__(self) -> str:
        inside = self.path.is_relative_to(Path.cwd())
        return f"Results({str(self.path.relative_to(Path.cwd()) if inside else self.path)!r})"

    def _repr_html_(self) -> str:
        from simstudy.report.page import notebook_summary

        return notebook_summary(self, Manifest.read(self.path).outputs)


def load(path: str | PathLike[str]) -> Results:
    """Open the folder of a study or of a sweep. This runs no code from it, and writes nothing.

    Parameters
    ----------
    path : path
        The study's `out`.

    Returns
    -------
    Results

    Examples
    --------
    >>> load("nowhere")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    simstudy.errors.InputError: ...nowhere holds no results; give the `out` folder of a study or of a sweep.
    """
    path = Path(path).expanduser().absolute()
    return Results(path, find_folders(path))
