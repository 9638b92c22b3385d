name: cpcbook
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - charset-normalizer>=3.3
  - ipykernel>=6.29
  - ipywidgets>=8.1
  - joblib>=1.4
  - jupyterlab>=4.2
  - jupytext>=1.16
  - matplotlib>=3.9
  - mistune>=3.0
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2
  - papermill>=2.6
  - pooch>=1.8
  - rdata>=0.11
  - scipy>=1.15
  - statsmodels>=0.15
  - tqdm>=4.66
  - pip
  - pip:
      - --editable .
