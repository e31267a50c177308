# From the top of a clone: mkdocs serve --config-file docs/mkdocs.yml
site_name: jointmi
# MkDocs refuses a docs_dir that holds its configuration, so pages.py points it at this folder.
docs_dir: images
site_dir: ../site
hooks: [pages.py]
exclude_docs: |
  *.py
  mkdocs.yml
  __pycache__/
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
nav:
  - index.md
  - Start: [first-analysis.md, biomarkers.md, defaults.md, joint-or-fcs.md, coming-from.md]
  - Data: [data.md, files.md, file-format.md]
  - Other blanks: [detection-limits.md, skip-patterns.md]
  - Telling it the analysis: [factored.md, survival.md, sampled-cohorts.md, multilevel.md]
  - Joint models: [joint-models.md, general-location.md, latent-normal.md, normal.md, pymc.md]
  - Chained equations: [fcs.md, learners.md, sensitivity.md]
  - Checking: [notes.md, convergence.md, plots.md, workbench.md, checking.md]
  - Analysis: [analysis.md, pooling.md, prediction.md, paper.md, bootstrap.md]
  - Comparing: [comparing.md, simulation.md]
  - Handing over: [report.md, command-line.md]
  - Evidence: [validation.md, performance.md]
  - Reference: [reference.md, architecture.md]
