# Written by `make lock`. The packages come from pip, so that SCIP is the binary that .venv has.
channels:
  - conda-forge
dependencies:
  - python=3.11.17
  - pip=26.2.1
  - pip:
      - annotated-types==0.8.0
      - backports-zstd==1.9.0
      - cplex==22.2.0.1
      - humanfriendly==10.1
      - isal==1.9.1
      - lazy-loader==0.6
      - numpy==2.4.6
      - packaging==25.0
      - psutil==7.2.2
      - pyarrow==26.0.1
      - pydantic==2.14.4
      - pydantic-core==2.50.5
      - pyscipopt==6.3.0
      - pyyaml==6.0.5
      - scipy==1.17.1
      - threadpoolctl==3.8.0
      - typing-extensions==4.16.0
      - typing-inspection==0.4.5
      - xopen==2.1.0
      - zlib-ng==1.1.0
