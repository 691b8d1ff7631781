from branchtune._figures.generalization import draw_generalization
from branchtune._figures.sweeps import draw_experiment
from branchtune._run.job import folder_of, job
from branchtune._store.results import Results

with job(snakemake):
    folder = folder_of(snakemake)
    results = Results(folder)
    draw_experiment(results, folder.parent / "figures" / folder.name)
    draw_generalization(results, folder / "generalization")
