"""`synth_pid.toml`, which every format has for a plant with a turbine."""

import logging

import tomli_w

from synth.design.pid import EQUATION
from synth.design.pid_loss import has_turbines, nearest_pids
from synth.export.job import Job
from synth.workflow.pid_notes import LEFT_OUT, NOT_COVERED, pid_figures, pid_losses, pid_settings

NAME, FORMAT = "synth_pid.toml", 1
_log = logging.getLogger(__name__)


def pid_files(job: Job) -> dict[str, str]:
    design = job.design
    if not has_turbines(design):
        return {}
    job.progress("Fitting PID governors", 0.0)
    found = nearest_pids(design)
    losses = list(pid_losses(found))
    for loss in (loss for loss in losses if loss.holds is False):
        _log.warning("With the settings of %s: %s: %s.", NAME, loss.name, loss.finding)
    governors = [
        {"unit": fit.unit.name, "rating_mva": fit.unit.rating_mva / fit.unit.count}
        | pid_settings(design, fit)
        | {"fit": pid_figures(fit)}
        for fit in found.fits
    ]
    document = {
        "format": FORMAT,
        "name": design.problem.name,
        "warning": NOT_COVERED,
        "designed_governors": job.status.headline,
        "equation": EQUATION,
        "left_out": LEFT_OUT,
        "plant_error": float(f"{found.plant_error:.4g}"),
        "governor": governors,
        "loss": [{k: x for k, x in loss._asdict().items() if x is not None} for loss in losses],
    }
    return {NAME: tomli_w.dumps(document)}
