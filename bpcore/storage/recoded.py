"""Keep a study's `recode` in its model file, which may be copied away from `usage.json`."""

from dataclasses import replace
from pathlib import Path

from bpcore.codec.model_file import read_model, write_model
from bpcore.data.recoding import recoded_note
from bpcore.fitted.model import Model


def record_recode(path: Path, recode: dict[str, dict[str, str | None]]) -> None:
    def marked(model: Model) -> Model:
        notes = (*model.profile.notes, recoded_note(recode))
        return replace(model, profile=replace(model.profile, recode=recode, notes=notes))

    stored = read_model(path)
    if joint := stored.get("joint"):
        stored["joint"] = replace(joint, models={k: marked(m) for k, m in joint.models.items()})
    else:
        stored["model"] = marked(stored["model"])
    write_model(stored, path)
