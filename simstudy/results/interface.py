"""`Results`, the object that users hold, and `load`.

This module stands above the rest of its folder, and above `figures/` and `report/`: each method hands its work to one
of those.
"""

import logging
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simstudy.files import write_text
from simstudy.results import comparisons
from simstudy.results.join import locate
from simstudy.results.replay import replay
from simstudy.results.stored import StoredResults
from simstudy.results.tables import Names, Table, main_table, results_table
from simstudy.study.status import advice_on_jobs

if TYPE_CHECKING:
    import pandas as pd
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
    >>> results.table(["mise", "efficiency"]).to_frame().columns.tolist()
    ['mise', 'mise_se', 'efficiency', 'efficiency_se']
    >>> folder.cleanup()
    """

    @property
    def published(self) -> "pd.DataFrame":
        """Each entry of the table under the study's key `published`, beside our value. See `compare`."""
        from simstudy.results.replication import compare_with_published

        return compare_with_published(self)

    def compare(self, table: Any, **keys: Any) -> "pd.DataFrame":
        """Test whether these results agree with a published table.

        Each test allows for our Monte Carlo error, the authors' error, their rounding and the number of entries.

        Parameters
        ----------
        table : DataFrame or path
            The authors' numbers as printed. A long table has the factors, `method`, `measure`, `value` and perhaps
            `se`. A wide one needs `columns`.
        **keys
            The other keys under `published` in a study file, such as ``replicates=500, columns="n", measure="power"``.

        Returns
        -------
        DataFrame
            The factors, `method` and `measure`; then `published`, our `value` and `se`, the test's `p`, and `agrees`,
            which is true if Holm's `p_adjusted` is at least 0.05. `published_se` is the authors' error, and
            `detectable` is the difference that would be flagged 80% of the time.
        """
        from simstudy.results.replication import compare_with_published

        return compare_with_published(self, {"table": table, **keys})

    def plot(
        self,
        kind: str | None = None,
        /,
        *,
        x: Any = None,
        y: Any = None,
        hue: Any = None,
        col: Any = None,
        row: Any = None,
        ax: Any = None,
        ratio_to: Any = None,
        difference_from: Any = None,
        **where: object,
    ) -> "Figure":
        """Plot measures against factors, with 95% Monte Carlo intervals and a line at the ideal value.

        A factor that has several levels and no role gets a free role. If none is free, the call stops and names the
        factor. With no roles at all, you get the study's usual figure, whose title says what it leaves out.

        Parameters
        ----------
        kind : str, optional
            One of the usual plots. For a study of curves: "efficiency" (the default), "curves" or "pointwise". For a
            study of estimands: "performance" (the default), "estimates", "nested_loop" or "zip". For either:
            "failures", "published", and "sweep", which is the default for a sweep or for several folders. "heat" shows
            a `measure` over the factors `x` and `y`, and "best" shows the best level of the factor `y`. For curves,
            "fits" shows one `replicate`, which is a number, "median" or "worst".
        x : str, optional
            The factor, swept key or other column along the axis. For curves, "h" gives the errors at every bandwidth,
            and "x" gives them along the curve.
        y : str or list of str, optional
            The measures; by default, the main one. A measure as `x` and a factor as `y` turn the plot sideways.
        hue, col, row : str or list of str, optional
            The factors whose levels get a line, a column of panels and a row of panels. "method" is one too.
        ax : matplotlib.axes.Axes, optional
            Draw in these axes, instead of in a new figure.
        ratio_to, difference_from : mapping, optional
            Show each value against the one that has these levels and is otherwise the same, as in ``{"delta": 1}``.
        **where
            A level, or a list of levels, for any column, such as ``n=[100, 500]``. A label from a legend works as
            well as a name.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from simstudy.figures.plots import plot, split_arguments

        roles, filters = split_arguments(self, {"x": x, "y": y, "hue": hue, "col": col, "row": row})
        if ax is not None and not hasattr(ax, "figure"):  # the level of a factor that is called ax
            filters["ax"], ax = ax, None
        return plot(self, kind, roles, filters | where | _comparison(ratio_to, difference_from), ax)

    def table(
        self,
        measures: Names = None,
        rows: Names = None,
        columns: Names = None,
        digits: int | None = None,
        caption: str | None = None,
        label: str | None = None,
        *,
        ratio_to: Any = None,
        difference_from: Any = None,
        **where: object,
    ) -> Table:
        """Tabulate measures by any factors, each value with its Monte Carlo standard error in brackets.

        A factor that has several levels and no place is added to the rows, so nothing is dropped or averaged.

        Parameters
        ----------
        measures : str or list of str, optional
            By default, the usual few.
        rows, columns : str or list of str, optional
            Factors, swept keys, "method" or "measure". The measures head the columns unless they are placed.
        digits : int, optional
            The number of decimals; by default, as many as the standard errors support.
        caption, label : str, optional
            The caption as plain text, and the label for LaTeX. By default they name the measures and the factors.
        ratio_to, difference_from : mapping, optional
            Give each value against the one that has these levels and is otherwise the same, as in ``{"delta": 1}``.
            The error is paired wherever the two share their random numbers.
        **where
            A level, or a list of levels, for any column. A study of curves shows its first region unless `region` is
            given or placed.

        Returns
        -------
        Table
            It has `to_latex()`, `to_markdown()`, `to_html()`, `to_frame()` and `save(path)`.
        """
        return results_table(
            self, measures, rows, columns, digits, caption, label, where | _comparison(ratio_to, difference_from)
        )

    def best(self, over: str, measure: str | None = None, **where: object) -> "pd.DataFrame":
        """Name the best level of a factor, or the best method, with a 95% confidence set for it.

        An efficiency, a power or a relative precision is best if it is highest. A bias or a coverage is best if it is
        nearest to its ideal value. Any other measure is best if it is lowest.

        Parameters
        ----------
        over : str
            A factor, a swept key or "method".
        measure : str, optional
            By default, the main one.
        **where
            A level, or a list of levels, for any column.

        Returns
        -------
        DataFrame
            A row for each combination of the other factors. It has the best level under the name `over`, and its
            `value` and `se`. `plausible` is a tuple of levels that holds the truly best one with 95% confidence.
            `at_edge` is true if the best level is the lowest or the highest number that was tried.
        """
        return comparisons.best(self, over, measure, where)

    def effects(self, measure: str | None = None, **where: object) -> "pd.DataFrame":
        """Say how much of a measure's variation over the cells belongs to each factor.

        Parameters
        ----------
        measure : str, optional
            By default, the main one.
        **where
            A level, or a list of levels, for any column. The rows that are left must have every combination of their
            factors' levels. A study of curves uses its first region unless `region` is given.

        Returns
        -------
        DataFrame
            A `term` for each factor, for each pair such as "k × n", for the "rest", and for "Monte Carlo error". Each
            has its `share` of the sum of squares, and the shares add up to 1.
        """
        return comparisons.effects(self, measure, where)

    def replay(self, replicate: "int | pd.Series", **levels: Any) -> Any:
        """Call one method on one replicate in this process, with the random numbers that it had in the study.

        An exception of the method is raised as it is, so a debugger can follow it. This imports the study's functions.

        Parameters
        ----------
        replicate : int, or a row of `failures`
        **levels
            The `method`, and the level of each factor that has several. For curves, give `estimator` and `delta`, and
            `h` unless the best one is wanted.

        Returns
        -------
        object
            What the method returned. For curves, that is the fit on the grid. For a method that is vectorized or
            written in R, it is the replicate's outputs by name.
        """
        return replay(self, replicate, levels)

    def to_latex(
        self, path: str | PathLike[str] | None = None, /, measures: Sequence[str] | None = None, **where: object
    ) -> str:
        """The main table as LaTeX `tabular`s without a caption. `table` also gives a caption, and other layouts.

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
        latex = main_table(self, wanted, where).to_tabular()
        if path is not None:
            write_text(Path(path).expanduser(), latex)
        return latex

    def __repr__(self) -> str:
        inside = self.path.is_relative_to(Path.cwd())
        return f"Results({str(self.path.relative_to(Path.cwd()) if inside else self.path)!r})"

    def _repr_html_(self) -> str:
        from simstudy.report.page import notebook_summary

        return notebook_summary(self)


def _comparison(ratio_to: object, difference_from: object) -> dict[str, object]:
    given = {"ratio_to": ratio_to, "difference_from": difference_from}
    return {name: levels for name, levels in given.items() if levels is not None}


def load(path: str | PathLike[str] | Sequence[str | PathLike[str]]) -> Results:
    """Open the folder of a study or of a sweep, or several folders. This runs no code from them, and writes nothing.

    Parameters
    ----------
    path : path or list of paths
        The study's `out`. With a list, each table joins those of the folders, with a column `study` that names them.

    Returns
    -------
    Results

    Examples
    --------
    >>> load("nowhere")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    simstudy.errors.InputError: ...nowhere holds no results; give the `out` folder of a study or of a sweep.
    """
    shared_path, folders, names = locate(path)
    if not names and (advice := advice_on_jobs(shared_path, folders)):
        logging.getLogger("simstudy").warning("%s", advice)
    return Results(shared_path, folders, names=names)
