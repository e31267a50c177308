# Everything that jointmi, its extras and its tests need. From a clone:
#   conda env create -f environment.yml && conda activate jointmi
name: jointmi
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - arviz>=0.23
  - formulaic>=1.2
  - h5netcdf>=1.7
  - h5py
  - joblib>=1.4
  - matplotlib-base>=3.8
  - numba>=0.61,<0.69
  - numpy>=2.0
  - pandas>=2.3
  - pyarrow>=16
  - pymc>=5.28
  - scipy>=1.13
  - statsmodels>=0.14.5
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - xarray>=2025.8
  # learners
  - scikit-learn>=1.5
  - xgboost>=2.1
  # files
  - pyreadstat>=1.2
  - python-calamine>=0.5
  # tables
  - openpyxl>=3.1
  - pylatexenc>=2.10
  - python-docx>=1.1
  # dask
  - distributed>=2025.1
  # docs
  - mkdocs>=1.6,<2
  - mkdocs-material>=9.5
  - mkdocstrings-python>=1.12
  # dev
  - hypothesis>=6.100
  - import-linter>=2.6
  - lifelines==0.30.0
  - mypy>=1.11
  - pytest>=8
  - pytest-xdist>=3.8
  - pyyaml>=6
  - ruff>=0.8
  - pip
  - pip:
      - latex2mathml>=3.77
      - stochtree>=0.4
      - -e .
