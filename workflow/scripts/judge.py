from branchtune._experiment.tables import write_instances
from branchtune._race.figures import draw_race
from branchtune._race.write import write_race
from branchtune._store.results import Results
from branchtune._study.job import job, plan_of

with job(snakemake):
    write_instances(plan := plan_of(snakemake))
    write_race(plan)
    draw_race(Results(plan.folder), plan.folder.parent / "figures" / plan.folder.name)
