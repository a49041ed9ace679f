# conda env create -f environment.yml, from the root of a clone.
name: smoothband
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - contourpy>=1.2.1
  - formulaic>=1.1
  - hvplot>=0.12
  - narwhals>=2.0
  - numba>=0.61
  - numpy>=2.0.2
  - pandas>=2.2.2
  - scipy>=1.14
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - xarray>=2025.7
  - dask>=2025.7
  - zarr>=3.1
  - pip
  - pip:
      - -e .
