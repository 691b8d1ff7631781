from branchtune._store.results import Results
from branchtune._study.job import folder_of, job
from branchtune._sweep.analysis.write import write_analysis
from branchtune._sweep.figures.generalization import draw_generalization
from branchtune._sweep.figures.sweeps import draw_experiment

with job(snakemake):
    write_analysis(folder := folder_of(snakemake))
    draw_experiment(results := Results(folder), folder.parent / "figures" / folder.name)
    draw_generalization(results, folder / "generalization")
