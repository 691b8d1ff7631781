from branchtune._figures import draw_experiment, draw_generalization
from branchtune._run.job import RESULTS, job
from branchtune._store.results import Results

with job(snakemake):
    name = snakemake.wildcards.experiment
    results = Results(RESULTS / name)
    draw_experiment(results, RESULTS / "figures" / name)
    draw_generalization(results, results.folder / "generalization")
