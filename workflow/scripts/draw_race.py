from branchtune._race.figures import draw_race
from branchtune._store.results import Results
from branchtune._study.job import folder_of, job

with job(snakemake):
    folder = folder_of(snakemake)
    draw_race(Results(folder), folder.parent / "figures" / folder.name)
