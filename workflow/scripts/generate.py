from pathlib import Path

from branchtune._common.job import job, paths

with job(snakemake):
    from branchtune._experiment.plan import Jobs
    from branchtune._experiment.tables import require_solver, write_instances
    from branchtune._store.released import take_over_race
    from branchtune._study.config import make_plan, parse_experiment

    require_solver(snakemake.params.solver)
    results = Path(snakemake.output.instances).parents[1]
    plan = make_plan(parse_experiment(snakemake.params.experiment), results)
    plan.earlier = take_over_race(plan, parse_experiment, make_plan)
    write_instances(plan, Jobs(*snakemake.params.jobs), **paths(snakemake.output))
