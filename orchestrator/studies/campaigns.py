"""Monte Carlo campaigns: a scenario with random settings and fresh noise, many times."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError, suggestion
from ...progress import Progress
from ..parts.keys import SettingError
from ..run.figures import figure_names, is_figure
from ..scenario.assembly import assemble
from ..scenario.nominal import SECTIONS
from ..scenario.scenarios import Scenario, folder_of, located, settings_of
from ..scenario.study import CampaignSettings, key_parts
from .draws import Changes, Draws
from .files import scope_in_words, tally, unit_of, write_study
from .outcomes import Campaign
from .rows import EXPECTATIONS
from .statistics import CONFIDENCE, judge, least_runs, rate, statistics_of
from .study import MAX_RUNS, Execution, Study, carry_out, digest
from .variation import Scope, varied
from .verdicts import unallowed

_TRIALS = 100  # draws, of which one must make a valid scenario


def campaign(
    scenario: Scenario,
    runs: int,
    *,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    restart: bool = False,
    progress: Progress | None = None,
) -> Campaign:
    """Run the scenario `runs` times, with the draws under its `campaign` key. `seed` is by default the scenario's.

    The draws change the truth, and the on-board software keeps the nominal values, unless that key says otherwise.
    Runs go to `workers` processes, by default one per core, or to the Dask `scheduler` at an address. With `out`,
    write runs.csv, envelopes.csv, result.json and report.html there, and resume from its journal unless told
    to `restart`.
    """
    if not 1 <= runs <= MAX_RUNS:
        raise InputError(f"A campaign cannot have {runs} runs. Give 1 to {MAX_RUNS:,}.")
    execution, seed = Execution(out, workers, scheduler, restart, progress), _seed(scenario, seed)
    settings = settings_of(scenario).campaign or CampaignSettings()
    execution.tell(f"{scenario.name}: drawing", None)
    study = _drawn(scenario, settings, Draws(scenario, seed), runs)
    subjects = {name: _column(study, name, entry.of) for name, entry in settings.expect.items()}
    laws = {key: law.model_dump(exclude_unset=True, exclude_none=True) for key, law in settings.vary.items()}
    done = carry_out(study, execution, {"seed": seed, "distributions": digest(laws)})

    columns = done.columns
    figures = {column.removeprefix("result."): columns[column] for column in ("passed", *done.figures)}
    verdicts = {
        name: judge(settings.expect[name], figures.get(column, np.full(runs, np.nan)), unit_of(study, column, " "))
        for name, column in subjects.items()
    }
    pass_rate = rate(int(columns["passed"].sum()), runs)
    summary = f"{tally(done, 'runs')} The pass rate is {pass_rate.low:.2%} to {pass_rate.high:.2%}"
    summary += f", with {CONFIDENCE:.0%} confidence."
    missed = [name for name, verdict in verdicts.items() if not verdict.passed]
    if verdicts:
        summary += f" Met {len(verdicts) - len(missed)} of {len(verdicts)} campaign expectations"
        summary += f"; failed: {', '.join(missed)}." if missed else "."
    refusal = unallowed(done.missed, settings.expect, subjects, settings_of(scenario).expect)
    if not refusal and not missed and not columns["passed"].all():
        summary += " They allow the failed runs."
    idle = ["campaign.plan_each_draw has no effect, since there is no `reorient`."]
    idle *= settings.plan_each_draw and not study.planner
    few = [
        f"{name} is met so far, but it takes at least {least_runs(entry)} runs for one to lie in its tail."
        for name, entry in settings.expect.items()
        if verdicts[name].passed and runs < least_runs(entry)
    ]
    result = Campaign(
        name=scenario.name,
        passed=not missed and not refusal,
        summary=summary + refusal + scope_in_words(study),
        seed=seed,
        columns=columns,
        pass_rate=pass_rate,
        statistics={name: found for name in done.figures if (found := statistics_of(columns[name]))},
        envelopes=done.envelopes,
        expectations=verdicts,
        warnings=(*done.warnings, *few, *idle, *_idle_keys(scenario, study)),
        varied=study.reaches,
        planner_given=study.planner,
        truth_on_board=study.crossings,
    )
    if out is None:
        return result
    from .pages import campaign_page  # late: it brings Matplotlib

    content = {
        "seed": seed,
        "confidence": CONFIDENCE,
        "pass_rate": pass_rate,
        "statistics": result.statistics,
        "expectations": verdicts,
    }
    return replace(result, report=write_study(Path(out), study, result, content, campaign_page(study, done, result)))


def campaign_run(scenario: Scenario, run: int, *, seed: int | None = None) -> Scenario:
    """The scenario of one row of a campaign, counted from 1, with its draws, its noise and its nominal."""
    if run < 1:
        raise InputError(f"A campaign has no run {run}. They are counted from 1.")
    return varied(scenario, Draws(scenario, _seed(scenario, seed)).of_run(int(run)), _scope(scenario)).scenario


def _scope(scenario: Scenario) -> Scope:
    settings = settings_of(scenario).campaign or CampaignSettings()
    return Scope(nominal=settings.vary_nominal, planner=settings.plan_each_draw)


def _seed(scenario: Scenario, seed: int | None) -> int:
    if seed is not None and (seed < 0 or seed != int(seed)):
        raise InputError(f"{seed} cannot be a seed. Give a whole number, 0 or more.")
    return settings_of(scenario).seed if seed is None else int(seed)


def _drawn(scenario: Scenario, settings: CampaignSettings, draws: Draws, runs: int) -> Study:
    """The study, in which one run of each combination of choices is checked: other draws change only numbers."""
    study = Study("campaign", scenario, _scope(scenario))
    _check_some_draw_is_valid(study, draws)
    choices = [key for key, law in settings.vary.items() if law.values]
    files: dict[str, dict[str, str]] = {}
    for run in range(1, runs + 1):
        changes = draws.of_run(run)
        variant = digest([changes[key] for key in choices])
        if variant not in files:
            with suppress(InputError):  # it becomes a failed row
                files[variant] = study.check(changes)
        study.add(changes, files.get(variant, {}))
    return study


def _idle_keys(scenario: Scenario, study: Study) -> list[str]:
    """Warnings of varied keys of the spacecraft whose first draws leave every component's values as they are."""

    def values(changes: Changes) -> str:
        changed = varied(scenario, changes, study.scope).scenario
        components = assemble(settings_of(changed), folder_of(changed)).system.components.values()
        return repr([(each.source, each.values, each.period_s) for each in components])

    idle, first = [], study.jobs[0].changes
    for key in first:
        others = [job.changes[key] for job in study.jobs[1:_TRIALS] if digest(job.changes[key]) != digest(first[key])]
        with suppress(InputError):
            if others and key_parts(key)[0] in SECTIONS and values(first) == values({**first, key: others[0]}):
                idle.append(f"Varying {key} has no effect: no component takes it, or `parameters` count above it.")
    return idle


def _check_some_draw_is_valid(study: Study, draws: Draws) -> None:
    """A mistake that spoils every draw is bad input, and not a table of failures."""
    errors = []
    for run in range(1, _TRIALS + 1):
        try:
            study.check(draws.of_run(run))
            return
        except InputError as error:
            errors.append(error)
    study.check({})  # a fault of the nominal scenario is reported as that
    raise InputError(f"{errors[0]} (In run 1. None of the first {_TRIALS} draws is valid, so check campaign.vary.)")


def _column(study: Study, name: str, subject: str | None) -> str:
    """The column that an entry of `campaign.expect` is about."""
    if subject is None:
        return "passed"
    if (expectation := subject.removeprefix(EXPECTATIONS)) in study.limits:
        return EXPECTATIONS + expectation
    settings = settings_of(study.scenario)
    if is_figure(subject, settings):
        return subject
    figures = figure_names(settings)
    with located(study.scenario):
        raise SettingError(
            ("campaign", "expect", name, "of"),
            f"this scenario has no expectation or figure {subject!r}. {suggestion(subject, [*study.limits, *figures])}",
        )
