from pathlib import Path

from branchtune._common.job import job

with job(snakemake):
    from branchtune._experiment.tables import plan_of
    from branchtune._learn.plan import LearningPlan
    from branchtune._learn.report import as_plugin
    from branchtune._learn.solve import learn
    from branchtune._store.files import write_json, write_text

    learnt = learn(plan_of(LearningPlan, snakemake), 0, [*map(Path, snakemake.input.solves)])
    write_json(Path(snakemake.output.learnt), learnt)
    write_text(Path(snakemake.output.plugin), as_plugin(learnt))
