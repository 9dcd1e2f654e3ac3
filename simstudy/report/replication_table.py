"""The report's table of our values beside those of a published table."""

import pandas as pd

from simstudy.report.outputs import Exhibit
from simstudy.results.claims import NotRun
from simstudy.results.formatting import plain, with_se
from simstudy.results.labels import Labels, column_label, level_label, measure_label
from simstudy.results.long_table import varying
from simstudy.results.printed_table import level_key
from simstudy.results.replication import NUMBER_COLUMNS, compare_with_published, summary_sentences
from simstudy.results.stored import StoredResults


def published_exhibit(results: StoredResults, labels: Labels) -> Exhibit:
    """The report's table, with the disagreements first."""
    table = compare_with_published(results)
    if table.empty:
        raise NotRun("No entry of the published table matches this study's cells.")
    agrees = table["agrees"].fillna(False)
    table = pd.concat([table[~agrees].sort_values("p", kind="stable"), table[agrees]])
    keys = [name for name in table if name not in (*NUMBER_COLUMNS, "measure")]
    shown = {column_label(name, labels): _level_labels(table[name], labels) for name in varying(table, keys)}
    if table["measure"].nunique() > 1 or not shown:
        shown["Measure"] = [measure_label(name, labels) for name in table["measure"]]
    shown |= {
        "Published": [plain(value, 6) for value in table["published"]],
        "Ours (SE)": list(map(with_se, table["value"], table["se"])),
        "Adjusted p": ["" if pd.isna(p) else "<0.001" if p < 0.001 else f"{p:.3f}" for p in table["p_adjusted"]],
        "Detectable": [plain(value, 2) for value in table["detectable"]],
        "Agrees": ["cannot be judged" if pd.isna(each) else "yes" if each else "NO" for each in table["agrees"]],
    }
    caption = (
        f"Our results against the published table\n{' '.join(summary_sentences(results, labels))} "
        "Disagreements come first. Each test allows for our Monte Carlo error, the authors' error and their rounding, "
        "and Holm's method adjusts the p-values, so a correct replication is flagged in about 5% of runs at most. "
        "A detectable difference is one that would be flagged 80% of the time."
    )
    return Exhibit(table.reset_index(drop=True), caption, pd.DataFrame(shown))


def _level_labels(levels: pd.Series, labels: Labels) -> list[str]:
    return ["" if level_key(level) is None else level_label(level, labels) for level in levels]
