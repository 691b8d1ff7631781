from pathlib import Path

from branchtune._experiment.tables import write_instances
from branchtune._study.config import make_plan, parse_experiment
from branchtune._study.job import job, paths, require_solver
from branchtune._study.takeover import take_over

with job(snakemake):
    require_solver(snakemake.params.solver)
    folder = Path(snakemake.output.instances).parent
    take_over(folder)
    plan = make_plan(parse_experiment(snakemake.params.experiment), folder.parent)
    plan.check()
    plan.remember()
    write_instances(plan, **paths(snakemake.output))
