from pathlib import Path

from branchtune._common.job import job, paths

with job(snakemake):
    from branchtune._experiment.folder import Jobs
    from branchtune._experiment.tables import require_solver, write_instances
    from branchtune._study.config import make_plan, parse_experiment
    from branchtune._study.migration import upgrade

    experiment = parse_experiment(snakemake.params.experiment)
    require_solver(snakemake.params.solver, experiment)
    results = Path(snakemake.output.instances).parents[1]
    plan = make_plan(experiment, results)
    plan, _ = upgrade(plan)  # as a module of another workflow, no handler has done that
    write_instances(plan, Jobs(*snakemake.params.jobs), **paths(snakemake.output))
