# From the top of a clone: pip install -e ".[docs]" && mkdocs serve --config-file docs/mkdocs.yml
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
  name: material
  font: false # nothing is fetched from the network
  palette: {primary: blue grey, accent: deep orange}
  features: [navigation.tabs, navigation.sections, navigation.footer, content.code.copy]
extra_css: [manual.css]
extra: {generator: false}
markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Overview: [index.md, evidence.md, studies.md, performance.md]
  - Tutorials: [first-analysis.md, biomarkers.md, panel.md, survival.md, sampled-cohorts.md, multilevel.md, trial.md]
  - Guides:
      - Choose: [defaults.md, joint-or-fcs.md, coming-from.md]
      - Prepare: [files.md, data.md, detection-limits.md, skip-patterns.md, subjects.md, visits.md]
      - Check: [convergence.md, plots.md, validation.md, checking.md, sensitivity.md, priors.md]
      - Analyse: [analysis.md, pooling.md, posterior.md, subgroups.md, prediction.md, paper.md, scanning.md, bootstrap.md]
      - Compare and hand over: [comparing.md, simulation.md, report.md, command-line.md]
  - Models:
      - Joint: [joint-models.md, general-location.md, normal.md, factors.md, pymc.md]
      - Made of regressions: [fcs.md, semiparametric.md, learners.md, factored.md]
      - sampler-checks.md
  - Reference:
      - reference.md
      - reference/imputing.md
      - reference/models.md
      - reference/analysing.md
      - reference/studying.md
      - reference/output.md
      - reference/datasets.md
      - glossary.md
      - notes.md
      - file-format.md
      - architecture.md
