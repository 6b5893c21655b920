"""`bp run` and `bp retrain`."""

from typing import Any

from flows.commands.results import number, show_how_to_predict, show_run
from flows.commands.terminal import Terminal, command, flow_servers
from tasks.runtime.home import Home
from tasks.study.files import load_study
from tasks.study.schema import Study


def run(target: str, flags: dict[str, Any], *, compare: bool, as_json: bool) -> None:
    with command(as_json) as terminal:
        study = load_study(target, flags)
        with flow_servers(terminal, check_study(terminal, study)):
            from flows.study import run_study

            result = run_study(study, compare=compare)
        show_run(terminal, result)
        champion = result["champion_version"]
        if champion is not None:
            terminal.say(f"Version {champion} stays the champion; only `bp retrain` replaces it.")
        show_how_to_predict(terminal, result["model_uri"] if champion else study.name)
        terminal.document(result)


def retrain(target: str, flags: dict[str, Any], *, as_json: bool) -> None:
    with command(as_json) as terminal:
        study = load_study(target, flags)
        with flow_servers(terminal, check_study(terminal, study)):
            from flows.retrain import retrain_study

            result = retrain_study(study)
        if result["trained"]:
            show_run(terminal, result)
            show_how_to_predict(terminal, study.name)
            _show_contest(terminal, result)
        terminal.say(result["reason"], "bold")
        terminal.document(result)


def check_study(terminal: Terminal, study: Study) -> Home:
    """Raise any error in the study's data or settings while no server runs."""
    from tasks.runtime.cluster import dask_setting
    from tasks.store import open_store
    from tasks.study.ingestion import check_rows
    from tasks.study.method import checked_settings

    home = terminal.open_home()
    dask_setting()
    checked_settings(study)
    check_rows(open_store(), study)
    return home


def _show_contest(terminal: Terminal, result: dict[str, Any]) -> None:
    terminal.say()
    if not (judged := result["judged"]) or not judged["champion"]:
        return
    terminal.say(f"On {judged['rows']:,} rows that neither model has trained on:")
    rows = [
        [side, arm, number(found["fcr"], ".4f"), number(found["mean_width"])]
        for side in ("champion", "challenger")
        for arm, found in judged[side].items()
    ]
    terminal.table(["model", "arm", "FCR", "mean width"], rows)
    drifted = [name for name, found in result["drift"]["covariates"].items() if found["drifted"]]
    terminal.say(f"Covariates that have drifted: {', '.join(drifted) or 'none'}.")
    for arm, fcr in result["drift"]["champion_fcr"].items():
        terminal.say(
            f"The champion's FCR in arm {arm}: {number(fcr['then'], '.4f')} when it was trained, "
            f"{number(fcr['now'], '.4f')} now."
        )
