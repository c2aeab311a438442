"""A study's report."""

from typing import Any

from somchip.hwmodel.errors import counted
from somchip.report import page
from somchip.studies.study import Study

_MOST_CONDITIONS, _MOST_NOTES = 500, 10


def report_study(study: Study, figure: bytes, command: str | None) -> str:
    """The yield, each condition, and the command that repeats the study, if there is one."""
    total, conditions = study.summary(), study.conditions
    setting = (
        f"{counted(len(conditions), 'condition')} on board '{study.board}', each on "
        f"{counted(conditions[0]['count'], 'simulated chip')}. A chip counts towards the yield if "
        f"its map has an E_MDS of at most {study.threshold:g}."
    )
    pooled = "over all conditions" if len(conditions) > 1 else f"95% interval {_interval(total)}"
    figures = (
        ("yield", f"{total['yield']:.1%}", pooled),
        ("median E_MDS", _error(total["e_mds_median"]), f"worst {_error(total['e_mds_worst'])}"),
        ("trials", f"{total['count']:,}", f"{total['failed']:,} did not fit their chip"),
    )
    headings = (
        "calibrated",
        *study.swept,
        "yield",
        "95% interval",
        "mean E_MDS",
        "median",
        "worst",
    )
    rows = (
        (
            "yes" if row["calibrated"] else "no",
            *(row[key] for key in study.swept),
            f"{row['yield']:.1%}",
            _interval(row),
            *(_error(row[f"e_mds_{name}"]) for name in ("mean", "median", "worst")),
        )
        for row in conditions[:_MOST_CONDITIONS]
    )
    files = (
        "conditions.csv holds all conditions, and trials.csv every trial with its chip and seed."
    )
    parts = [
        page.paragraph(setting),
        page.headline(figures),
        page.section("Yield and map error", page.picture(figure, "Yield, and each trial's E_MDS")),
        page.section("Conditions", page.table(headings, rows), page.paragraph(files)),
    ]
    if notes := list(dict.fromkeys(trial["note"] for trial in study.trials if trial["note"])):
        parts.append(page.section("Notes from trials", page.bullets(notes[:_MOST_NOTES])))
    objects = "It was given Python objects, which no command names. plan.json holds all their keys."
    repeat = page.code(command) if command else page.paragraph(objects)
    parts.append(page.section("Command to repeat the study", repeat))
    return page.page(f"A study of '{study.spec}'", *parts)


def _interval(tally: dict[str, Any]) -> str:
    return f"{tally['yield_low']:.1%} to {tally['yield_high']:.1%}"


def _error(e_mds: float | None) -> str:
    return "-" if e_mds is None else f"{e_mds:.5f}"
