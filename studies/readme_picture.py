"""The README's picture: three plots from the report on problems/mixed.toml.

    python -m studies.readme_picture [-o FILE.png]

Every line but the dashed ones is measured in EMT.
"""

from dataclasses import replace

import synth
from studies.manual_figures import AFTER_THE_STEP, figure_path, save
from synth.files.examples import examples
from synth.report.chart import Axis, Chart, Panel
from synth.report.contents import Contents
from synth.report.limit_charts import use_panels
from synth.report.step_response import AFTER_THE_STEP as LOG_TIME
from synth.report.step_response import Rooms, StepResponse


def main() -> None:
    path = figure_path(__doc__, "result.png")
    outcome = synth.run(examples()["mixed"])._outcome
    contents = Contents(outcome.design, outcome.confirmation)
    step = StepResponse.measured(outcome.design.plant, outcome.confirmation.runs["island"].trace)
    power = contents.featured.series(step.time_s, step.power_mw)
    _, energy = use_panels(Rooms.in_the_step(outcome.design), contents.featured, step)
    frequency = contents.tracking[0].panels[0]
    start = replace(AFTER_THE_STEP, span=(-0.1, 4))
    panels = [
        Panel("Who carries the step (island)", LOG_TIME, Axis("Δp (MW)"), power),
        replace(energy, title="The storage just lasts (island)", x=AFTER_THE_STEP),
        replace(frequency, title="Frequency (nine-bus grid)", x=start, shaded_until=None),
    ]
    title = (
        f"A {outcome.problem.disturbance.active_mw:g} MW load step in EMT: {outcome.verdict}\n"
        f"This design needs {outcome.design.utilisation:.0%} of the tightest limit, "
        f"and the low-pass rule {outcome.comparison.low_pass:.0%}"
    )
    save(Chart(title, "", panels, columns=3), path)


if __name__ == "__main__":
    main()
